"""Making a model from a run folder: the winner, one trial, or a smaller ensemble."""

import uuid

from threadpoolctl import threadpool_limits

from search.final import finalise
from search.folder import RunFolder
from search.plan import make_plan
from search.problem import Problem
from search.records import Record, ranked
from search.scores import Scorer
from search.selection import Selector
from search.settings import make_settings, read_config
from search.summary import describe_result
from search.work import Shared
from wpf_models import Fleet, Pipeline, load
from wpf_models.errors import SettingError
from wpf_models.series import Series
from wpf_models.task import Task


def export(folder: RunFolder, trial: int | None, max_members: int | None) -> Pipeline | Fleet:
    if trial is not None and max_members is not None:
        raise SettingError("--trial exports one pipeline and --max-members an ensemble. Give one of them.")
    if trial is None and max_members is None and (folder / "best.pkl").exists():
        return load(folder / "best.pkl")
    if not folder.is_fleet:
        return _rebuild(folder, trial, max_members)
    if trial is not None:
        raise SettingError(f"Each site numbers its own trials. Give --trial a folder under {folder / 'sites'}.")
    rows = [row for row in folder.read_json("fleet.json")["sites"] if row["rmse"] is not None]
    if not rows:
        raise SettingError(f"No site in {folder.path} is finished. Go on with `wpf search --resume`.")
    return Fleet({row["site"]: _rebuild(RunFolder(folder / row["folder"]), None, max_members) for row in rows})


def _complete_trial(records: list[Record], trial: int) -> Record:
    record = next((record for record in records if record.trial == trial), None)
    if record is None or record.status != "complete":
        problem = "is not in the leaderboard" if record is None else f"is {record.status}: {record.reason}"
        best = ", ".join(str(record.trial) for record in ranked(records)[:10])
        raise SettingError(f"Trial {trial} {problem}. Only complete trials can be exported; the best are {best}.")
    return record


def _rebuild(folder: RunFolder, trial: int | None, max_members: int | None) -> Pipeline:
    state, records = folder.read_json("run.json"), folder.records()
    if not ranked(records):
        raise SettingError(f"The run in {folder.path} has no complete trial. Go on with `wpf search --resume`.")
    settings = make_settings(read_config(folder / "config.yaml"), {"max_members": max_members})
    frame, weather = folder.read_data()
    series = Series.from_frame(frame, Task.from_dict(state["task"]), weather)
    problem = Problem(frame, weather, series, make_plan(series, settings))
    shared = Shared(uuid.uuid4().hex, series, problem.plan, settings.seed)
    selector = Selector(folder, Scorer(problem, settings.metric), settings, shared)
    with threadpool_limits(1):
        if trial is None:
            methods = settings.ensemble or state["space"].get("ensemble", ())
            winner = selector.choose(records, methods, state["space"].get("baselines", True))["winner"]
        else:
            winner = selector.single(_complete_trial(records, trial))
        blends = {"winner": winner}
        final = finalise(shared, blends, selector, settings, lambda call, jobs: [call(shared, job) for job in jobs])
    describe_result(problem, blends, final, settings)
    return final.model
