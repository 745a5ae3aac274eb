"""Choosing the winner, and what it is to be compared with, from validation forecasts alone."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from search.ensemble.choose import choose_ensemble
from search.ensemble.methods import DEFAULT_METHODS
from search.evaluation.cross_validation import Shared, evaluate
from search.evaluation.scorer import Scorer
from search.problem.options import Settings
from search.store.folder import RunFolder
from search.store.trials import Trial, ranked
from search.tuning.budget import Allowance, with_final_costs
from spaces.build import label
from wpf_models.arrays import Floats

BEST_CANDIDATES = 16
KINDS = 12
PERSISTENCE, REFERENCE = -1, -2  # trial numbers of the two baselines, which are in no leaderboard
_BASELINES = {
    PERSISTENCE: {"method": None, "learners": [{"name": "persistence"}]},
    REFERENCE: {"method": None, "learners": [{"name": "ridge"}]},
}


@dataclass(frozen=True)
class Selection:
    members: tuple[Trial, ...]
    weights: Floats  # (members, leads)
    method: str
    score: float
    compared: dict[str, float] = field(default_factory=dict)

    def describe(self) -> list[dict[str, Any]]:
        return [
            trial.describe() | {"weight": weights.mean(), "description": trial.description}
            for trial, weights in zip(self.members, self.weights, strict=True)
        ]


class Selector:
    def __init__(self, folder: RunFolder, scorer: Scorer, settings: Settings, shared: Shared) -> None:
        self._folder, self._scorer, self._settings, self._shared = folder, scorer, settings, shared
        self._baselines: dict[int, tuple[Trial, Floats]] = {}

    def baseline(self, number: int) -> Trial:
        if number not in self._baselines:
            trial = Trial(number=number, status="complete", description=_BASELINES[number])
            results = list(evaluate(self._shared, trial.description))
            trial, forecast = self._scorer.completed(trial, results)
            self._baselines[number] = with_final_costs(trial, results[-1], self._scorer.problem), forecast
        return self._baselines[number][0]

    def forecast(self, trial: Trial) -> Floats:
        return self._baselines[trial.number][1] if trial.number < 0 else self._folder.forecast(trial.number)

    def single(self, trial: Trial) -> Selection:
        leads = len(self._shared.series.task.leads)
        return Selection((trial,), np.ones((1, leads)), "single", trial.objective("error"))

    def choose(
        self, trials: Sequence[Trial], methods: Sequence[str], baselines_compete: bool, allowance: Allowance
    ) -> dict[str, Selection]:
        """The winner and its rivals, whose final fits together keep within the allowance."""
        trials, deadline = ranked(trials), allowance.deadline
        plain = _candidates([trial for trial in trials if not trial.decomposed])
        baselines = [self.baseline(PERSISTENCE), *([] if plain else [self.baseline(REFERENCE)])]
        # The cheapest trials keep a place, in case the best ones do not fit in the time left.
        cheap = sorted(trials, key=lambda trial: trial.holdout_seconds)[:2] if deadline is not None else []
        pool = _distinct([*_candidates(trials), *plain, *cheap, *(baselines if baselines_compete else [])])
        refit = not self._settings.no_refit
        costs = {trial.number: trial.holdout_seconds + refit * trial.refit_seconds for trial in pool}
        floor = min(costs[trial.number] for trial in pool if trial.number >= 0)
        winner = self._ensemble(pool, methods, costs, Allowance(max(allowance.for_winner, floor), deadline))
        spent = sum(costs[trial.number] for trial in winner.members)

        plain = ranked([*plain, *baselines])
        costs = {trial.number: trial.holdout_seconds for trial in (*trials, *plain)}
        costs |= {trial.number: 0.0 for trial in winner.members}
        selections = {"winner": winner}
        for name, rivals in (("best_without_decomposition", plain), ("best_pipeline", trials)):
            # Which forecaster is best does not depend on the clock; whether it is scored does.
            if costs[rivals[0].number] <= allowance.for_rival(spent):
                selections[name] = self.single(rivals[0])
                spent += costs[rivals[0].number]
                costs[rivals[0].number] = 0.0
        if any(trial.decomposed for trial in winner.members):
            # An ensemble against a single forecaster would credit decomposition with the gain from averaging.
            alike = winner.method != "single"
            rival, methods = Allowance(allowance.for_rival(spent), deadline), [winner.method] if alike else methods
            selections["ensemble_without_decomposition"] = self._ensemble(plain, methods, costs, rival, not alike)
        return selections

    def _ensemble(
        self,
        pool: list[Trial],
        methods: Sequence[str],
        costs: dict[int, float],
        allowance: Allowance,
        must_beat_single: bool = True,
    ) -> Selection:
        splits = self._shared.splits
        chosen = choose_ensemble(
            np.stack([self.forecast(trial) for trial in pool]),
            self._scorer.actual,
            splits.fold,
            metric=self._settings.metric,
            scale=splits.scale,
            methods=methods or DEFAULT_METHODS,
            max_members=self._settings.max_members,
            costs=np.array([costs[trial.number] for trial in pool]),
            allowance=allowance.seconds,
            seed=self._settings.seed,
            deadline=allowance.deadline,
            must_beat_single=must_beat_single,
        )
        return Selection(
            tuple(pool[k] for k in chosen.members), chosen.weights, chosen.method, chosen.score, chosen.compared
        )


def _candidates(trials: list[Trial]) -> list[Trial]:
    """The best trials, and the best of each kind of learner: a sampler's favourites are too alike to average well."""
    kinds: dict[str, Trial] = {}
    for trial in trials:
        kinds.setdefault(label(trial.description | {"method": None}), trial)
    return _distinct([*trials[:BEST_CANDIDATES], *list(kinds.values())[:KINDS]])


def _distinct(trials: list[Trial]) -> list[Trial]:
    return ranked({trial.number: trial for trial in trials}.values())
