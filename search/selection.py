"""Choosing the winner, and what it is to be compared with, from validation forecasts alone."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from search.ensemble import DEFAULT_METHODS, choose_ensemble
from search.folder import RunFolder
from search.records import Record, ranked
from search.scores import Scorer
from search.settings import Settings
from search.work import Shared, evaluate
from spaces.build import label
from wpf_models.arrays import Floats

BEST_CANDIDATES = 16
KINDS = 12
WINNER_SHARE = 0.75  # of the time for final fits; the rest is for the rivals
PERSISTENCE, REFERENCE = -1, -2  # trial numbers of the two baselines, which are in no leaderboard
_BASELINES = {
    PERSISTENCE: {"method": None, "learners": [{"name": "persistence"}]},
    REFERENCE: {"method": None, "learners": [{"name": "ridge"}]},
}


@dataclass(frozen=True)
class Blend:
    members: tuple[Record, ...]
    weights: Floats  # (members, leads)
    method: str
    score: float
    compared: dict[str, float] = field(default_factory=dict)


class Selector:
    def __init__(self, folder: RunFolder, scorer: Scorer, settings: Settings, shared: Shared) -> None:
        self._folder, self._scorer, self._settings, self._shared = folder, scorer, settings, shared
        self._baselines: dict[int, tuple[Record, Floats]] = {}

    def baseline(self, trial: int) -> Record:
        if trial not in self._baselines:
            record = Record(trial=trial, status="complete", description=_BASELINES[trial])
            self._baselines[trial] = self._scorer.completed(record, list(evaluate(self._shared, record.description)))
        return self._baselines[trial][0]

    def forecast(self, record: Record) -> Floats:
        return self._baselines[record.trial][1] if record.trial < 0 else self._folder.forecast(record.trial)

    def single(self, record: Record) -> Blend:
        leads = len(self._shared.series.task.leads)
        return Blend((record,), np.ones((1, leads)), "single", record.objective("error"))

    def choose(
        self,
        records: Sequence[Record],
        methods: Sequence[str],
        baselines_compete: bool,
        allowance: float = math.inf,
        deadline: float | None = None,
    ) -> dict[str, Blend]:
        """The winner and its rivals, whose final fits together take about `allowance` seconds at most."""
        trials = ranked(records)
        plain = _candidates([record for record in trials if not record.decomposed])
        baselines = [self.baseline(PERSISTENCE), *([] if plain else [self.baseline(REFERENCE)])]
        # The cheapest trials keep a place, in case the best ones do not fit in the time left.
        cheap = sorted(trials, key=lambda record: record.holdout_seconds)[:2] if allowance < math.inf else []
        pool = _distinct([*_candidates(trials), *plain, *cheap, *(baselines if baselines_compete else [])])
        refit = not self._settings.no_refit
        costs = {record.trial: record.holdout_seconds + refit * record.refit_seconds for record in pool}
        floor = min(costs[record.trial] for record in pool if record.trial >= 0)
        winner = self._ensemble(pool, methods, costs, max(WINNER_SHARE * allowance, floor), deadline)
        left = allowance - sum(costs[record.trial] for record in winner.members)

        plain = ranked([*plain, *baselines])
        costs = {record.trial: record.holdout_seconds for record in (*trials, *plain)}
        costs |= {record.trial: 0.0 for record in winner.members}
        blends = {"winner": winner}
        for name, rivals in (("best_without_decomposition", plain), ("best_pipeline", trials)):
            # Which pipeline is best does not depend on the clock; whether it is scored does.
            if costs[rivals[0].trial] <= max(left, 3.0):
                blends[name] = self.single(rivals[0])
                left -= costs[rivals[0].trial]
                costs[rivals[0].trial] = 0.0
        if any(record.decomposed for record in winner.members):
            # An ensemble against a single pipeline would credit decomposition with the gain from averaging.
            alike = winner.method != "single"
            blends["ensemble_without_decomposition"] = self._ensemble(
                plain,
                [winner.method] if alike else methods,
                costs,
                max(left, 3.0),
                deadline,
                must_beat_single=not alike,
            )
        return blends

    def _ensemble(
        self,
        pool: list[Record],
        methods: Sequence[str],
        costs: dict[int, float],
        allowance: float,
        deadline: float | None,
        must_beat_single: bool = True,
    ) -> Blend:
        plan = self._shared.plan
        chosen = choose_ensemble(
            np.stack([self.forecast(record) for record in pool]),
            self._scorer.actual,
            plan.fold,
            metric=self._settings.metric,
            scale=plan.scale,
            methods=methods or DEFAULT_METHODS,
            max_members=self._settings.max_members,
            costs=np.array([costs[record.trial] for record in pool]),
            allowance=allowance,
            seed=self._settings.seed,
            deadline=deadline,
            must_beat_single=must_beat_single,
        )
        return Blend(
            tuple(pool[k] for k in chosen.members), chosen.weights, chosen.method, chosen.score, chosen.compared
        )


def _candidates(trials: list[Record]) -> list[Record]:
    """The best trials, and the best of each kind of learner: a sampler's favourites are too alike to average well."""
    kinds: dict[str, Record] = {}
    for record in trials:
        kinds.setdefault(label(record.description | {"method": None}), record)
    return _distinct([*trials[:BEST_CANDIDATES], *list(kinds.values())[:KINDS]])


def _distinct(records: list[Record]) -> list[Record]:
    return ranked({record.trial: record for record in records}.values())
