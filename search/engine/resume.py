"""Starting a run folder, or checking that it may be resumed."""

import dataclasses
from pathlib import Path
from typing import Any

from search.engine.context import Context
from search.evaluation.scorer import Scorer
from search.problem.build import Problem
from search.problem.options import OPTIONS, Settings, flag
from search.store.folder import plain
from spaces.files import preset_names
from spaces.space import Space
from wpf_models.dataset.task import Task
from wpf_models.errors import SettingError

# What scores rest on, by the option that sets it: trials under other values could not share a leaderboard.
_TASK_OPTIONS = {"leads": "--horizon or --leads"} | {
    name: flag(name) for name in OPTIONS if name != "leads" and name in Task.__annotations__
}
_FIXED = ("metric", "objectives", "seed")


def write_settings(context: Context) -> None:
    """So that `--config` repeats the run from anywhere, also once the user's space file has changed."""
    folder, settings, space = context.folder, context.settings, context.space
    config = dataclasses.asdict(settings)
    config |= {key: str(Path(config[key]).resolve()) for key in ("file", "weather") if config[key] is not None}
    if settings.space not in preset_names():
        config["space"] = "space.yaml"
    folder.write_yaml("space.yaml", space.written)
    folder.write_yaml("config.yaml", config)


def _state(settings: Settings, space: Space, problem: Problem) -> dict[str, Any]:
    series, splits = problem.series, problem.splits
    layout, scorer = splits.describe(series), Scorer(problem, settings.metric)
    persistence = scorer.so_far(series.persistence(splits.origins))
    return plain(  # type: ignore[no-any-return]
        {
            "data": problem.describe() | {"file": settings.file and Path(settings.file).name},
            "validation": {"metric": settings.metric, "persistence": persistence, "folds": layout["folds"]},
            "holdout": layout["holdout"],
            "task": dataclasses.asdict(problem.task),
            "fixed": {name: getattr(settings, name) for name in _FIXED},
            "space": space.written,
            "spent": 0.0,
            "times_scored": 0,
            "finished": None,
        }
    )


def _differences(old: dict[str, Any], new: dict[str, Any]) -> list[str]:
    def stated(value: Any) -> Any:
        return {key: item for key, item in value.items() if key != "dialect"} if isinstance(value, dict) else value

    pairs = [(option, stated(old["task"][key]), stated(new["task"][key])) for key, option in _TASK_OPTIONS.items()]
    pairs += [(flag(name), old["fixed"][name], new["fixed"][name]) for name in _FIXED]
    found = [f"{option} (was {was}, now {now})" for option, was, now in pairs if was != now]
    if not found and old["data"]["fingerprint"] != new["data"]["fingerprint"]:
        spans = [f"{data['measured']} measured steps to {data['end']}" for data in (old["data"], new["data"])]
        found.append("the data " + ("(some values)" if spans[0] == spans[1] else f"(was {spans[0]}, now {spans[1]})"))
    if not found and old["holdout"] != new["holdout"]:
        found.append(f"--holdout (began at {old['holdout']['first_origin']}, now at {new['holdout']['first_origin']})")
    if not found and old["validation"]["folds"] != new["validation"]["folds"]:
        found.append(f"--folds or --fold-size (the run has {len(old['validation']['folds'])} folds)")
    return found + (["--space"] if old["space"] != new["space"] else [])


def open_run(context: Context, problem: Problem) -> bool:
    """Whether there is work to do. Nothing is written if the folder's run cannot go on under these settings."""
    folder, state = context.folder, _state(context.settings, context.space, problem)
    if not folder.started:
        folder.write_data(problem.frame, problem.weather)
        write_settings(context)
        folder.write_json("run.json", state)
        return True
    stored = folder.read_json("run.json")
    if differences := _differences(stored, state):
        raise SettingError(
            f"The run in {folder.path} cannot be resumed, because this differs: {'; '.join(differences)}. "
            "Give what it was started with, or another --out."
        )
    if stored["finished"] == limits(context.settings):
        return False
    write_settings(context)
    return True


def limits(settings: Settings) -> dict[str, Any]:
    """The settings whose change gives a finished run more to do."""
    names = ("budget", "trials", "ensemble", "max_members", "no_refit", "quantiles")
    return {name: plain(getattr(settings, name)) for name in names}
