"""Choosing the winner from validation forecasts alone."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from search.ensemble.choose import choose_ensemble
from search.ensemble.policy import DEFAULT_ENSEMBLE, EnsemblePolicy
from search.evaluation.cross_validation import WorkerData, evaluate
from search.evaluation.scorer import Scorer
from search.problem.fresh import with_fresh_folds
from search.problem.options import Settings
from search.problem.settings import budget_seconds
from search.problem.splits import Splits
from search.store.folder import RunFolder
from search.store.trials import Trial, candidates, distinct, ranked
from search.tuning.budget import Allowance, trial_seconds, with_final_costs
from spaces.build import build_config
from wpf_models.arrays import Floats
from wpf_models.errors import RunError
from wpf_models.forecast import Forecast
from wpf_models.serving.fallback import Configs, plain_configs
from wpf_models.serving.stack import weighted_sum

# Trial numbers of the baselines, which are in no leaderboard.
PERSISTENCE, REFERENCE, POWER_CURVE = -1, -2, -3
_BASELINES: dict[int, dict[str, Any]] = {
    PERSISTENCE: {"method": None, "learners": [{"name": "persistence"}], "features": {"covariates": False}},
    REFERENCE: {"method": None, "learners": [{"name": "ridge"}]},
    POWER_CURVE: {
        "method": None,
        "family": "weather",
        "learners": [{"name": "isotonic"}],
        "inputs": {"shifts": False, "nearby": 0, "blend": False},
    },
}
Rescore = Callable[[Sequence[Trial], Splits], list[Floats | None]]
"""Returns each trial's forecasts of the fresh folds of these splits, or None for a trial that fails there."""


class MemberFailed(RunError):
    number: int


@dataclass(frozen=True)
class Fresh:
    """The finalists' forecasts on more data than the trials had, by trial number.

    They are those of the fresh folds followed by those of the search's folds, or else those of all sites of a fleet.
    """

    scorer: Scorer
    forecasts: dict[int, Floats]
    folds: int  # how many of the scorer's folds are fresh


@dataclass(frozen=True)
class Selection:
    """Weighted members. `score` is their loss on the search's own folds, and `compared` is as in `Weighting`."""

    members: tuple[Trial, ...]
    weights: Floats  # (members, the folds' leads), fitted to the search's metric
    method: str
    score: float
    compared: dict[str, float] = field(default_factory=dict)
    fresh: Fresh | None = None

    def describe(self) -> list[dict[str, Any]]:
        return [
            trial.describe() | {"weight": weights.mean(), "description": trial.description}
            for trial, weights in zip(self.members, self.weights, strict=True)
        ]


@dataclass(frozen=True)
class Winner:
    """The selection that ships, and how it was reached."""

    selection: Selection
    seconds: float  # the estimated cost of its fits, which the allowance pays
    max_members: int
    hurried: bool  # whether the time left kept it under the least wanted number of members
    first_score: float  # of the ensemble that the search's own folds chose, before any fresh ones


class Selector:
    """Chooses ensembles from the validation forecasts that a run folder holds."""

    def __init__(
        self,
        folder: RunFolder,
        scorer: Scorer,
        settings: Settings,
        shared: WorkerData,
        policy: EnsemblePolicy = DEFAULT_ENSEMBLE,
    ) -> None:
        self.policy = policy
        self._folder, self.scorer, self._settings, self.shared = folder, scorer, settings, shared
        self._baselines: dict[int, tuple[Trial, Floats]] = {}

    def baseline(self, number: int) -> Trial:
        """Return a built-in baseline as a complete trial. Its folds are run on first use."""
        if number not in self._baselines:
            trial = Trial(number=number, status="complete", description=_BASELINES[number])
            results = list(evaluate(self.shared, trial.description))
            trial, forecast = self.scorer.completed(trial, results)
            self._baselines[number] = with_final_costs(trial, results, self.scorer.problem), forecast
        return self._baselines[number][0]

    def forecast(self, trial: Trial) -> Floats:
        return self._baselines[trial.number][1] if trial.number < 0 else self._folder.forecast(trial.number)

    def single(self, trial: Trial) -> Selection:
        return Selection((trial,), np.ones((1, len(self.shared.splits.leads))), "single", trial.objective("error"))

    def plain(self, trials: Sequence[Trial]) -> tuple[list[Trial], list[Trial]]:
        """Return the candidates without decomposition among the ranked trials, and the baselines that join them."""
        plain = candidates([trial for trial in trials if not trial.decomposed], self.policy.candidates)
        numbers = [PERSISTENCE, *([] if plain else [REFERENCE])]
        return plain, [
            self.baseline(number) for number in ([POWER_CURVE] if self.scorer.problem.task.weather_only else numbers)
        ]

    def choose(
        self,
        trials: Sequence[Trial],
        methods: Sequence[str],
        baselines_compete: bool,
        allowance: Allowance,
        rescore: Rescore,
    ) -> Winner:
        """Choose an ensemble on the search's folds, and again with fresh folds if the policy and the time allow."""
        ended = sum(trial.status != "stopped" for trial in trials)
        trials, deadline = ranked(trials), allowance.deadline
        max_members, (plain, baselines) = self._settings.max_members or allowance.members, self.plain(trials)
        pool = distinct(
            [*candidates(trials, self.policy.candidates), *plain, *(baselines if baselines_compete else [])]
        )
        pool = distinct([*pool, *self._best_at_first_lead(trials)]) if self.scorer.problem.task.summed else pool
        refit = not self._settings.no_refit
        costs = {trial.number: trial.holdout_seconds + refit * trial.refit_seconds for trial in (*pool, *trials)}
        # The best trial is always affordable, since a much worse model does more harm than a short overrun.
        seconds = max(allowance.for_winner, costs[trials[0].number])
        fewest = allowance.policy.min_members
        short_of_time = bool(seconds < sum(costs[trial.number] for trial in trials[:fewest]))

        winner = self.ensemble(pool, methods, costs, Allowance(seconds, deadline), max_members)
        first_score = winner.score
        finalists = distinct([*winner.members, *pool[: int(self.policy.fresh_folds.runners_up * max_members)]])
        # The fresh folds train on little data, so together they cost about as much as one fit for the holdout.
        spent = sum(trial.holdout_seconds for trial in finalists)
        affordable = spent + sum(costs[trial.number] for trial in winner.members) <= seconds
        fresh: Fresh | None
        wanted = self.policy.fresh_folds.enabled and ended >= self.policy.fresh_folds.min_trials
        if self.scorer.problem.sample_of is not None:  # the members' costs include their folds on all sites
            finalists = finalists if affordable else list(winner.members)
            spent = sum(trial.holdout_seconds for trial in finalists[len(winner.members) :])
            fresh = self._all_sites(finalists, rescore)
            winner = self.ensemble(
                finalists, methods, costs, Allowance(seconds - spent, deadline), max_members, fresh=fresh
            )
        elif wanted and affordable and (fresh := self._rescored(finalists, rescore)):
            finalists = [trial for trial in finalists if trial.number in fresh.forecasts]
            winner = self.ensemble(
                finalists, methods, costs, Allowance(seconds - spent, deadline), max_members, fresh=fresh
            )
        spent = (spent if winner.fresh else 0.0) + sum(costs[trial.number] for trial in winner.members)
        return Winner(winner, spent, max_members, short_of_time and len(winner.members) < fewest, first_score)

    def _best_at_first_lead(self, trials: Sequence[Trial]) -> list[Trial]:
        """Return a few trials that forecast the first lead best. The score over all leads hardly shows that."""

        def error(trial: Trial) -> float:
            return float(np.nansum(np.square(Forecast.unpacked(self.forecast(trial)).point - self.scorer.actual)[:, 0]))

        return sorted(trials[: self.policy.first_lead_trials], key=error)[: self.policy.first_lead_candidates]

    def _all_sites(self, trials: Sequence[Trial], rescore: Rescore) -> Fresh:
        """Return the trials' forecasts of all sites, or raise `MemberFailed`."""
        fresh = self.extended(Fresh(Scorer(self.scorer.problem.whole, self._settings.metric), {}, 0), trials, rescore)
        for trial in (trial for trial in trials if trial.number not in fresh.forecasts):
            failure = MemberFailed(f"Trial {trial.number} passed validation on a sample of the sites, but not on all.")
            failure.number = trial.number
            raise failure
        return fresh

    def on_all_sites(self, selection: Selection, rescore: Rescore) -> Selection:
        """Return the selection with its members' forecasts of all sites, if they only have a sample's."""
        if selection.fresh is not None or self.scorer.problem.sample_of is None:
            return selection
        return replace(selection, fresh=self._all_sites(selection.members, rescore))

    def _rescored(self, finalists: Sequence[Trial], rescore: Rescore) -> Fresh | None:
        if (problem := with_fresh_folds(self.scorer.problem, self.policy.fresh_folds)) is None:
            return None
        empty = Fresh(Scorer(problem, self._settings.metric), {}, self.policy.fresh_folds.folds)
        fresh = self.extended(empty, finalists, rescore)
        # Do without fresh folds if the best trial fails on them: it may only need more history than they give.
        return fresh if finalists[0].number in fresh.forecasts else None

    def extended(self, fresh: Fresh, trials: Sequence[Trial], rescore: Rescore) -> Fresh:
        """Return `fresh` with these trials added, except those that fail on the fresh folds."""
        results = zip(trials, rescore(trials, fresh.scorer.problem.splits), strict=True)
        added = {
            trial.number: np.concatenate([forecast, self.forecast(trial)]) if fresh.folds else forecast
            for trial, forecast in results
            if forecast is not None
        }
        return replace(fresh, forecasts=fresh.forecasts | added)

    def evidence(self, trials: Sequence[Trial], fresh: Fresh | None) -> tuple[Scorer, Forecast]:
        """Return the trials' stacked forecasts, with the fresh folds' if given, and the scorer that matches them."""
        arrays = (self.forecast(trial) if fresh is None else fresh.forecasts[trial.number] for trial in trials)
        return fresh.scorer if fresh else self.scorer, Forecast.stacked([Forecast.unpacked(array) for array in arrays])

    def fallbacks(self, winner: Selection) -> Configs:
        """Return for each fallback source the heaviest member that suits it and is quick to fit, or else a ridge."""
        problem, configs = self.scorer.problem, plain_configs(self.scorer.problem.task)
        budget = budget_seconds(self._settings) or self.policy.fallback_budget
        limit = self.policy.fallback_share * budget * len(problem.splits.folds)
        for trial in reversed(winner.members):
            config = build_config(trial.description, self.shared.seed)
            if trial.number >= 0 and not trial.decomposed and trial_seconds(config, problem, cached=False) <= limit:
                configs |= {name: config for name, plain in configs.items() if type(plain) is type(config)}
        return configs

    def for_new_sites(self, trials: Sequence[Trial], selections: dict[str, Selection]) -> dict[str, Selection]:
        """Return the pooled members that serve a new site, with its history or with weather alone."""
        if "pooled" not in selections:
            return {}
        if self.scorer.problem.task.weather_only:
            return {"weather": selections["pooled"]}
        weather = [trial for trial in ranked(trials) if trial.pooled and trial.description.get("family") == "weather"]
        return {"history": selections["pooled"]} | ({"weather": self.single(weather[0])} if weather else {})

    def ensemble(
        self,
        pool: list[Trial],
        methods: Sequence[str],
        costs: dict[int, float],
        allowance: Allowance,
        max_members: int,
        must_beat_single: bool = True,
        fresh: Fresh | None = None,
    ) -> Selection:
        """Choose among `pool` by `methods`, or by the policy's if there are none. `costs` are by trial number."""
        scorer, forecasts = self.evidence(pool, fresh)
        problem, weighting = scorer.problem, self.policy.weighting
        chosen = choose_ensemble(
            forecasts.scored_by(self._settings.metric),
            scorer.actual,
            problem.validation.fold,
            metric=self._settings.metric,
            scale=problem.splits.scale,
            methods=methods or (weighting.methods_for_sums if problem.task.summed else weighting.methods),
            max_members=max_members,
            costs=np.array([costs[trial.number] for trial in pool]),
            allowance=allowance.seconds,
            seed=self._settings.seed,
            deadline=allowance.deadline,
            # The folds often favour the best trial by chance, so only a method that the user names has to beat it.
            must_beat_single=must_beat_single and bool(methods),
            spans=problem.validation.spans,
            bounds=scorer.limits,
            policy=weighting,
        )
        members = tuple(pool[k] for k in chosen.members)
        selection = Selection(members, chosen.weights, chosen.method, chosen.score, chosen.compared, fresh)
        return selection if fresh is None else self._on_own_folds(selection)

    def _on_own_folds(self, selection: Selection) -> Selection:
        """Return the selection with its score on the search's own folds, which is comparable with the trials'."""
        forecast = weighted_sum(np.stack([self.forecast(trial) for trial in selection.members]), selection.weights)
        return replace(selection, score=self.scorer.so_far(forecast))
