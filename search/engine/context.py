"""What every part of one search needs."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, field

from cluster import Session
from search.console.progress import Progress
from search.ensemble.policy import DEFAULT_ENSEMBLE, EnsemblePolicy
from search.problem.options import Settings
from search.store.folder import RunFolder
from search.tuning.parts import Given
from search.tuning.policy import DEFAULT_TUNING, TuningPolicy
from spaces.space import Space


@dataclass(frozen=True)
class Context:
    settings: Settings
    space: Space
    folder: RunFolder
    progress: Progress
    began: float  # when the command did, on the monotonic clock
    connect: Callable[[], AbstractContextManager[Session]]
    interrupted: Callable[[], bool]
    tuning: TuningPolicy = DEFAULT_TUNING
    ensemble: EnsemblePolicy = DEFAULT_ENSEMBLE
    given: Given = field(default_factory=Given)
