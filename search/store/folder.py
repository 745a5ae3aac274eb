"""The run folder. Whenever the process dies, what is in it can be resumed."""

import hashlib
import io
import json
import math
import os
import re
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import yaml
from filelock import FileLock, Timeout

from search.store.trials import Trial, leaderboard, without_superseded
from search.store.upgrade import upgraded_space, upgraded_summary, upgraded_trial
from spaces.space import Space, parse_space
from wpf_models import objects
from wpf_models.arrays import Floats
from wpf_models.data import LONE_SITE
from wpf_models.data.writing import replacing, write_bytes, write_csv, write_text
from wpf_models.errors import RunError, SettingError
from wpf_models.storage import dumps, loads
from wpf_models.version import VERSION

FORMAT = 3
LEADERS = 200
_LOCK = ".lock"
_OURS = (
    *("config.yaml", "space.yaml", "data.parquet", "weather.pkl", "trials.jsonl", "journal.log", "forecasts"),
    *("leaderboard.csv", "holdout.csv", "components.csv", "summary.json", "best.pkl", "report.html"),
    *("fleet.csv", "sites", "tables", "levels", "holdout.parquet", "objects", "tune"),
)


def plain(value: Any) -> Any:
    """Return `value` in builtins, with None for NaN and infinity, which JSON lacks."""
    if value is None or type(value) is int:  # a report's charts hold hundreds of thousands
        return value
    if isinstance(value, np.ndarray) and value.dtype.kind in "iu":
        return value.tolist()
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def json_text(value: Any) -> str:
    return json.dumps(plain(value), indent=2, ensure_ascii=False, allow_nan=False) + "\n"


def drop_torn_line(path: Path) -> None:
    """Remove a partial last line, which a killed writer or a full disk may have left."""
    if path.exists() and (content := path.read_bytes()) and not content.endswith(b"\n"):
        os.truncate(path, content.rfind(b"\n") + 1)


def folder_name(name: str, identity: str) -> str:
    """Return a name that is safe in a path, with a hash of `identity` that keeps "a/b", "a_b" and "A_B" apart."""
    return f"{re.sub(r'[^A-Za-z0-9_]+', '_', name)[:40]}-{hashlib.sha256(identity.encode()).hexdigest()[:8]}"


def level_folder(run: "RunFolder", level: str, sums: dict[str, tuple[str, ...]]) -> "RunFolder":
    """Return the folder of a level's trials. Other sums under the same name get another."""
    return RunFolder(run / f"levels/{folder_name(level, json.dumps([level, sums]))}")


class RunFolder:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        self._leaderboard_due, self._leaderboard_read = 0.0, -1
        self._leaders: list[Trial] = []

    def __truediv__(self, name: str) -> Path:
        return self.path / name

    @property
    def is_fleet(self) -> bool:
        return (self / "fleet.json").exists()

    @property
    def started(self) -> bool:
        return (self / "run.json").exists() or self.is_fleet

    @property
    def began_in_format_2(self) -> bool:
        """run.json keeps its format when a run is resumed, but fleet.json does not, so a fleet's sites are asked."""
        if self.is_fleet:
            return any(RunFolder(site).began_in_format_2 for site in self.path.glob("sites/*"))
        return self.started and self.read_json("run.json").get("format") == 2

    def interpret(self, space: Space) -> Space:
        """Return `space` with the meaning that it had when this run began."""
        return parse_space(upgraded_space(space.written)) if self.began_in_format_2 else space

    def check_free(self, resume: bool) -> None:
        """Refuse a folder in which a new run could overwrite something."""
        if self.path.exists() and not self.path.is_dir():
            raise SettingError(f"--out {self.path} is a file. Give a folder.")
        if self.started and not resume:
            raise SettingError(f"{self.path} already holds a run. Give --resume to go on with it, or another --out.")
        # A lock file shows that the rest is what a run left when it died before its first trial.
        taken = [name for name in _OURS if (self / name).exists()]
        if taken and not self.started and not (resume and (self / _LOCK).exists()):
            raise SettingError(f"{self.path} already holds {taken[0]}, which a run would replace. Give another --out.")

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Lock the folder. The operating system releases the lock when its holder dies."""
        lock = FileLock(self / _LOCK, timeout=0)
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            lock.acquire()
        except Timeout as error:
            raise SettingError(
                f"Another search is writing to {self.path}. Wait for it, or give another --out."
            ) from error
        except OSError as error:
            raise SettingError(f"Cannot write to {self.path}: {error.strerror}. Give another --out.") from error
        try:
            for draft in (*self.path.glob(".draft-*"), *self.path.glob("forecasts/.draft-*")):
                draft.unlink()
            yield
        finally:
            lock.release()

    def write_json(self, name: str, value: dict[str, Any]) -> None:
        write_text(self / name, json_text({"format": FORMAT, "wpf": VERSION} | value))

    def read_json(self, name: str) -> dict[str, Any]:
        try:
            value: dict[str, Any] = json.loads((self / name).read_text(encoding="utf-8"))
        except (FileNotFoundError, NotADirectoryError) as error:
            if not self.started:
                raise SettingError(f"{self.path} holds no run. Give the folder that a search wrote to.") from error
            raise SettingError(
                f"The run in {self.path} has no {name}. Finish it with `wpf search --resume`."
            ) from error
        except ValueError as error:
            raise RunError(f"{self / name} is damaged: {error}.") from error
        if value.get("format", 0) > FORMAT:
            newer = f"wpf to {value['wpf']} or later" if "wpf" in value else "wpf"
            raise SettingError(
                f"{self.path} has format {value['format']}; this wpf reads up to {FORMAT}. Upgrade {newer}."
            )
        if value.get("format") == 2 and name == "run.json":
            value["space"] = upgraded_space(value["space"])
        if value.get("format") == 2 and name == "summary.json":
            value = upgraded_summary(value, {trial.number: trial for trial in self.trials()})
        return value

    def write_yaml(self, name: str, value: dict[str, Any]) -> None:
        write_text(self / name, yaml.safe_dump(plain(value), sort_keys=False, allow_unicode=True))

    def write_objects(self, names: Iterable[str]) -> None:
        for path, content in map(objects.file_of, names):
            write_bytes(self / path, content)

    def write_data(self, frame: pd.DataFrame, tables: dict[str, pd.DataFrame], weather: dict[str, Any]) -> None:
        """`tables` and `weather` are by site. A lone site has no name, and `frame` is its table."""
        with replacing(self / "data.parquet") as draft:
            frame.to_parquet(draft)
        for number, table in enumerate(() if LONE_SITE in tables else tables.values()):
            with replacing(self / f"tables/{number}.parquet") as draft:
                table.to_parquet(draft)
        if weather:
            write_bytes(self / "weather.pkl", dumps(weather.get(LONE_SITE, weather)))

    def read_data(self) -> tuple[dict[str, pd.DataFrame], dict[str, Any]]:
        state, weather = self.read_json("run.json"), self / "weather.pkl"
        runs = loads(weather.read_bytes(), state["format"]) if weather.exists() else {}
        files = {site: f"tables/{number}.parquet" for number, site in enumerate(state.get("sites", ()))}
        tables = {site: pd.read_parquet(self / file) for site, file in (files or {LONE_SITE: "data.parquet"}).items()}
        return tables, runs if isinstance(runs, dict) else {LONE_SITE: runs}

    def add(self, trial: Trial, forecast: Floats | None) -> None:
        """Record a trial. Its forecasts are written first, so that a recorded trial always has them."""
        if forecast is not None:
            content = io.BytesIO()
            np.save(content, forecast)
            write_bytes(self / f"forecasts/{trial.number}.npy", content.getvalue())
        try:
            with (self / "trials.jsonl").open("a", encoding="utf-8") as log:
                log.write(json.dumps({"trial": (fields := plain(vars(trial))).pop("number")} | fields) + "\n")
        except OSError as error:
            raise RunError(f"Cannot write {self / 'trials.jsonl'}: {error.strerror}.") from error

    def write_leaderboard(self, trials: list[Trial], objectives: tuple[str, ...], *, if_due: bool = False) -> None:
        """With `if_due`, write only the leaders, and seldom enough to take at most 2% of the driver's time."""
        started = time.monotonic()
        if if_due:
            if self._leaderboard_read == len(trials) or started < self._leaderboard_due:
                return
            contenders = [*self._leaders, *trials[max(self._leaderboard_read, 0) :]]
            self._leaders = sorted(contenders, key=lambda trial: (trial.score is None, trial.score or 0))[:LEADERS]
            self._leaderboard_read, trials = len(trials), self._leaders
        write_csv(self / "leaderboard.csv", leaderboard(trials, objectives))
        self._leaderboard_due = started + 50 * (time.monotonic() - started)

    def trials(self) -> list[Trial]:
        log = self / "trials.jsonl"
        lines = log.read_text(encoding="utf-8").split("\n")[:-1] if log.exists() else []
        try:
            trials = [Trial(number=fields.pop("trial"), **fields) for fields in map(json.loads, lines)]
        except (ValueError, TypeError, KeyError, AttributeError) as error:
            raise RunError(f"{log} is damaged: {error}.") from error
        return without_superseded(list(map(upgraded_trial, trials)) if self.began_in_format_2 else trials)

    def forecast(self, number: int) -> Floats:
        """Return a complete trial's validation forecasts."""
        try:
            return np.load(self / f"forecasts/{number}.npy")  # type: ignore[no-any-return]
        except OSError as error:
            raise RunError(f"The validation forecasts of trial {number} are gone from {self / 'forecasts'}.") from error
