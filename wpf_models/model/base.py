"""What the model of a site and of a fleet share. One site is a fleet of one."""

import os
import pickle
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from wpf_models import storage
from wpf_models.data.writing import write_bytes
from wpf_models.dataset.load import Source
from wpf_models.dataset.series import Series
from wpf_models.serving.ensemble import Ensemble

Result = TypeVar("Result")
Work = Callable[[Ensemble, Series], Result]


class Model(ABC):
    info: dict[str, Any]

    @abstractmethod
    def ensembles(self) -> Sequence[Ensemble]: ...

    @abstractmethod
    def each_site(
        self, frame: Source, weather: Source | None, work: Work[Result], baseline: str | None = None
    ) -> dict[str, Result]:
        """Read the data once, and do `work` on each site's series. A lone site's name is empty."""

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a model file, which `wpf_models.load` opens.

        Args:
            path: The file. One that exists is replaced.

        Raises:
            RunError: The file cannot be written.

        Examples:
            >>> import wpf_models
            >>> model = wpf_models.load("runs/farm/best.pkl")
            >>> model.save("copy.pkl")
            >>> wpf_models.load("copy.pkl").info["leads"] == model.info["leads"]
            True
        """
        write_bytes(Path(path), pickle.dumps(self, storage.PROTOCOL))

    def __reduce__(self) -> tuple[Any, ...]:
        return storage.envelope(self)

    def read_with(self, **options: str) -> None:
        """Override how new files are read."""
        for ensemble in self.ensembles():
            ensemble.task = replace(ensemble.task, reading=replace(ensemble.task.reading, **options))

    def verify(self) -> None:
        for ensemble in self.ensembles():
            ensemble.self_check.verify(ensemble.forecast)
