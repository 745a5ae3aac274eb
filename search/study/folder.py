"""A study's folder. Each result is stored under a digest of all that it depends on, so none is ever replaced."""

import hashlib
import io
import json
import zipfile
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from search.store.folder import RunFolder, json_text
from wpf_models.arrays import Floats
from wpf_models.data.writing import write_bytes, write_text
from wpf_models.errors import RunError, SettingError

FORMAT = 1
_STATE = "study.json"
DECILES = np.arange(1, 10) / 10  # the levels of the pinball loss
DECILE_COLUMNS = [f"q{k}0" for k in range(1, 10)]


@dataclass(frozen=True)
class Result:
    forecast: Floats  # (origins, leads)
    fit_seconds: float | None = None
    forecast_seconds: float | None = None  # from one origin
    leak: str = ""  # what a check for leaks found
    versions: dict[str, str] = field(default_factory=dict)  # of the libraries that made the forecast
    inputs: list[str] = field(default_factory=list)  # the columns that its learners read
    quantiles: Floats | None = None  # (origins, leads, DECILES), if the study scores them and the contender has any


def digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()[:24]


class StudyFolder(RunFolder):
    def state(self) -> dict[str, Any] | None:
        try:
            state: dict[str, Any] = json.loads((self / _STATE).read_text(encoding="utf-8"))
            newer = state["format"] > FORMAT
        except (FileNotFoundError, NotADirectoryError):
            return None
        except (ValueError, KeyError, TypeError) as error:
            raise RunError(f"{self / _STATE} is damaged: {error}. Give another --out.") from error
        if newer:
            raise SettingError(f"{self.path} has format {state['format']}; this wpf reads up to {FORMAT}. Upgrade wpf.")
        return state

    def check_usable(self, key: str, resume: bool) -> None:
        """Refuse a folder that holds another study, unless `resume` allows its tables to be replaced."""
        if self.path.exists() and not self.path.is_dir():
            raise SettingError(f"--out {self.path} is a file. Give a folder.")
        state = self.state()
        if state is None and (others := sorted(path.name for path in self.path.glob("[!.]*"))):
            raise SettingError(f"{self.path} holds {others[0]}, and no study. Give an empty folder as --out.")
        if state is not None and state.get("key") != key and not resume:
            raise SettingError(
                f"{self.path} holds a study with other settings, data or code. Give --resume to reuse the forecasts "
                "that still apply and replace its tables, or another --out."
            )

    def write_state(self, state: dict[str, Any]) -> None:
        write_text(self / _STATE, json_text({"format": FORMAT} | state))

    def store(self, key: str, result: Result) -> None:
        arrays: dict[str, Any] = {name: value for name, value in vars(result).items() if isinstance(value, np.ndarray)}
        content, about = io.BytesIO(), {name: value for name, value in vars(result).items() if name not in arrays}
        np.savez(content, about=json.dumps(about), **arrays)
        write_bytes(self / f"results/{key}.npz", content.getvalue())

    def stored(self, key: str) -> Result | None:
        """Return a stored result, or None if it is absent or damaged and must be computed again."""
        try:
            with (self / f"results/{key}.npz").open("rb") as file, np.load(file) as arrays:
                return Result(
                    **{name: arrays[name] for name in arrays if name != "about"}, **json.loads(str(arrays["about"]))
                )
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return None
