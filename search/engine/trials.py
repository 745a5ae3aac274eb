"""The trials of one level: the sites, or the sums of one level. Each level has its own study and folder."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

from cluster import Session
from cluster.protocol import TuneOptions
from search.engine.context import Context
from search.engine.final_fits import Call, asks_for_gpu
from search.ensemble.selection import Selector
from search.evaluation.cross_validation import WorkerData, evaluate
from search.evaluation.scorer import Scorer
from search.problem.build import Problem
from search.problem.scope import space_for
from search.problem.settings import trial_limit_seconds
from search.store.folder import RunFolder, drop_torn_line
from search.store.trials import without_superseded
from search.tuning.budget import Budget
from search.tuning.parts import make_parts
from search.tuning.scheduler import Scheduler
from search.tuning.study import Study
from wpf_models.forecaster.cache import Remote
from wpf_models.forecaster.config import Config
from wpf_models.objects import Bundle, is_object_name


class LevelTrials:
    """`trials` holds those that the folder has, and after `run` the new ones too."""

    def __init__(
        self, context: Context, problem: Problem, folder: RunFolder, session: Session, remote: Remote | None = None
    ) -> None:
        self._context, self._session, self.problem, self.folder = context, session, problem, folder
        folder.path.mkdir(parents=True, exist_ok=True)
        drop_torn_line(folder / "trials.jsonl")
        self.trials, settings = folder.trials(), context.settings
        self._scorer = Scorer(problem.tried, settings.metric)
        shared = WorkerData.of(problem, settings.seed, remote, "time" in settings.objectives)
        names = [*context.space.objects, *filter(is_object_name, [settings.metric])]
        self._handle = session.share(replace(shared, objects=Bundle(names)))
        self.selector = Selector(folder, self._scorer, settings, replace(shared, remote=None), context.ensemble)
        self.seconds_inside = 0.0  # of the new trials

    def run(
        self,
        budget: Budget,
        share: float | None,
        warm: Iterable[dict[str, Any]] = (),
        on_start: Callable[[Config], None] = lambda config: None,
    ) -> None:
        """Run trials for this share of the budget, or for all that is left of it."""
        context, folder, recorded = self._context, self.folder, self.trials
        settings, progress, tuning = context.settings, context.progress, context.tuning
        trials = [trial for trial in recorded if not trial.cut_short]  # those run again, and count only then
        earlier, space = len(trials), space_for(context.space, self.problem, settings.metric)
        parts = make_parts(settings, context.given.for_further_study() if self.problem.task.summed else context.given)
        rows = self.problem.first_training
        study = Study(folder / "journal.log", space, settings, rows, recorded, warm, tuning.suggestions, parts)
        budget.begin_turn(share, sum(trial.seconds for trial in recorded) / max(self._session.workers, 1))
        scheduler = Scheduler(
            settings,
            study,
            self._scorer,
            folder,
            trials,
            budget,
            progress.trial_ended,
            context.interrupted,
            on_start,
            tuning,
        )

        def show() -> None:
            folder.write_leaderboard(trials, settings.objectives, if_due=True)
            progress.update(scheduler.status())

        limit = trial_limit_seconds(settings)
        tune = TuneOptions(folder / "tune", parts.tune_scheduler, parts.tune_callbacks)
        work, engine = (
            (self._scorer.for_workers().scored_folds, tune) if settings.engine == "tune" else (evaluate, None)
        )
        self._session.run_trials(work, self._handle, scheduler, time_limit=limit, on_poll=show, tune=engine)
        self.seconds_inside = sum(trial.seconds for trial in trials[earlier:])
        self.trials = without_superseded([*recorded, *trials[earlier:]])
        folder.write_leaderboard(self.trials, settings.objectives)
        if scheduler.exhausted:
            progress.say("Every forecaster of the space has been tried.")

    def map(self, function: Any, jobs: Iterable[Call]) -> list[Any]:
        """Run the jobs on the workers, with this level's data."""
        return self._session.map(function, self._handle, jobs, gpu=asks_for_gpu)
