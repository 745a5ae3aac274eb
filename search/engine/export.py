"""Making a model from a run folder: the winner, one trial, or a smaller ensemble."""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

from threadpoolctl import threadpool_limits

from search.engine.ensembles import Fitted, fit_sums
from search.engine.final_fits import Call, Mapper, rescore
from search.engine.finalize import finalize
from search.engine.resume import stored_groups
from search.ensemble.baselines import Baselines
from search.ensemble.selection import Selector
from search.evaluation.cross_validation import WorkerData
from search.evaluation.scorer import Scorer
from search.problem.build import Problem
from search.problem.joint import assemble
from search.problem.levels import level_problem
from search.problem.options import Settings
from search.problem.settings import make_settings, read_config
from search.store.code import check_code
from search.store.folder import RunFolder, level_folder
from search.store.trials import Trial, ranked
from search.tuning.budget import Allowance
from wpf_models import Fleet, Pipeline, load
from wpf_models.data import LONE_SITE
from wpf_models.dataset.task import Task
from wpf_models.errors import SettingError


def export(folder: RunFolder, number: int | None, max_members: int | None) -> Pipeline | Fleet:
    if number is not None and max_members is not None:
        raise SettingError("--trial exports one forecaster and --max-members an ensemble. Give one of them.")
    if number is None and max_members is None and (folder / "best.pkl").exists():
        return load(folder / "best.pkl")
    if not folder.is_fleet:
        return _rebuild(folder, number, max_members)
    if number is not None:
        raise SettingError(f"Each site numbers its own trials. Give --trial a folder under {folder / 'sites'}.")
    rows = [row for row in folder.read_json("fleet.json")["sites"] if row["rmse"] is not None]
    if not rows:
        raise SettingError(f"No site in {folder.path} is finished. Go on with `wpf search --resume`.")
    models = {row["site"]: _rebuild(RunFolder(folder / row["folder"]), None, max_members) for row in rows}
    return Fleet({site: model for site, model in models.items() if isinstance(model, Pipeline)})


def _complete_trial(trials: list[Trial], number: int) -> Trial:
    trial = next((trial for trial in trials if trial.number == number), None)
    if trial is None or trial.status != "complete":
        problem = "is not in the leaderboard" if trial is None else f"is {trial.status}: {trial.reason}"
        best = ", ".join(str(trial.number) for trial in ranked(trials)[:10])
        raise SettingError(f"Trial {number} {problem}. Only complete trials can be exported; the best are {best}.")
    return trial


def stored_problem(folder: RunFolder, settings: Settings) -> Problem:
    state, (tables, weather) = folder.read_json("run.json"), folder.read_data()
    if tasks := {site: Task.from_dict(task) for site, task in state.get("sites", {}).items()}:
        return assemble(settings, tables, tasks, weather, stored_groups(state), state["format"] >= 3)
    return Problem.of_one_site(tables[LONE_SITE], Task.from_dict(state["task"]), weather.get(LONE_SITE), settings)


def _in_process(folder: RunFolder, problem: Problem, settings: Settings) -> tuple[Selector, Mapper]:
    shared = WorkerData.of(problem, settings.seed)

    def run(function: Any, jobs: Iterable[Call]) -> list[Any]:
        return [function(shared, job) for job in jobs]

    return Selector(folder, Scorer(problem.tried, settings.metric), settings, shared), run


def _rebuild(folder: RunFolder, number: int | None, max_members: int | None) -> Pipeline | Fleet:
    state, trials = folder.read_json("run.json"), folder.trials()
    if not ranked(trials):
        raise SettingError(f"The run in {folder.path} has no complete trial. Go on with `wpf search --resume`.")
    check_code(state)
    settings = make_settings(read_config(folder / "config.yaml"), {"max_members": max_members})
    problem = stored_problem(folder, settings)
    if number is not None:
        return model_of_trial(folder, problem, settings, _complete_trial(trials, number), trials)
    (selector, run), direct = _in_process(folder, problem, settings), dict[str, Fitted]()
    methods, compete = settings.ensemble or state["space"].get("ensemble", ()), state["space"].get("baselines", True)
    with threadpool_limits(1):
        for name, sums in problem.levels.items():
            own = level_folder(folder, name, sums)
            if own.trials() and (level := level_problem(problem, name, settings)):
                chooser, mapper = _in_process(own, level, settings)
                fitted = fit_sums(chooser, own.trials(), settings, methods, compete, Allowance(), mapper)
                direct |= {name: fitted} if fitted else {}
        chosen = selector.choose(trials, methods, compete, Allowance(), partial(rescore, run))
        baselines = Baselines(selector, chosen, trials, Allowance())
        baselines.add_pooling()  # its members serve new sites
        templates = selector.for_new_sites(trials, baselines.selections)
        return finalize({"winner": baselines.selections["winner"]}, templates, selector, settings, run, direct).model


def model_of_trial(
    folder: RunFolder, problem: Problem, settings: Settings, trial: Trial, trials: Sequence[Trial] = ()
) -> Pipeline | Fleet:
    """Return a model of this trial alone. Others among the folder's `trials` may serve new sites."""
    selector, run = _in_process(folder, problem, settings)
    selections = dict.fromkeys(["winner", "pooled"] if trial.pooled else ["winner"], selector.single(trial))
    with threadpool_limits(1):
        templates = selector.for_new_sites(list(trials) or [trial], selections)
        return finalize({"winner": selections["winner"]}, templates, selector, settings, run).model
