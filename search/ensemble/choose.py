"""Compare the ensemble methods on later folds than they were fitted on, and refit the best on all folds."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from search.ensemble.methods import METHODS, Limits, Method, Weigher, single
from search.ensemble.objective import Evidence, Objective, evidence_of
from search.ensemble.policy import DEFAULT_ENSEMBLE, WeightingPolicy
from wpf_models.arrays import Floats, Ints
from wpf_models.dataset.splits import forward_splits
from wpf_models.errors import DataError, SettingError, check_known
from wpf_models.metrics import PINBALL, Scale, loss, rounding_error
from wpf_models.serving.stack import weighted_sum

SINGLE, CAUTIOUS = "single", "cautious"


@dataclass(frozen=True, eq=False)
class Weighting:
    """`members` index the candidates, heaviest first, and `weights` has shape (members, leads).

    `score` is the loss on all folds, like a trial's, but the weights have seen those folds. `compared` holds the loss
    of each method, and of "single", on folds later than it was fitted on.
    """

    members: tuple[int, ...]
    weights: Floats
    method: str
    score: float
    compared: dict[str, float]


class _Fitter:
    """Fits methods on the origins before `end`, sharing their objectives and pooled weights."""

    def __init__(self, evidence: Evidence, end: int, limits: Limits) -> None:
        self.evidence, self.end, self.limits = evidence, end, limits
        objective = evidence.objective(end)
        assert objective is not None  # `forward_splits` leaves a measurement on both sides
        self.objective = objective
        self.pooled: dict[Weigher, Floats] = {}

    @cached_property
    def by_group(self) -> list[Objective | None]:
        return [self.evidence.objective(self.end, group) for group in range(len(self.evidence.groups))]

    def _smoothed(self, local: list[Floats]) -> Floats:
        """Return weights (candidates, leads), interpolated from those of each group of leads."""
        leads, centres = np.arange(self.evidence.actual.shape[1]), [group.mean() for group in self.evidence.groups]
        return np.array([np.interp(leads, centres, row) for row in np.transpose(local)])

    def _with_own_members(self, weigh: Weigher) -> Floats:
        """Choose some members for all leads. Each group of leads in turn then weighs them, and may add more."""
        limits, policy, seed = self.limits, self.evidence.policy, self.evidence.seed
        common = replace(limits, max_members=math.ceil(policy.common_members * limits.max_members))
        pooled, local = weigh(self.objective, common, policy, seed), list[Floats]()
        for objective in self.by_group:
            held = np.any([pooled, *local], axis=0)
            local.append(pooled if objective is None else weigh(objective, replace(limits, held=held), policy, seed))
        return self._smoothed(local)

    def weights(self, method: Method) -> Floats:
        """Return the method's weights (candidates, leads)."""
        evidence, policy, leads = self.evidence, self.evidence.policy, self.evidence.actual.shape[1]
        if method.own_members and leads > 1:
            return self._with_own_members(method.weigh)
        if method.weigh not in self.pooled:
            self.pooled[method.weigh] = method.weigh(self.objective, self.limits, policy, evidence.seed)
        pooled = self.pooled[method.weigh]
        weights = np.tile(pooled[:, None], leads)
        if not method.by_lead or leads == 1:
            return weights
        members = np.flatnonzero(pooled)
        free = Limits(len(members), np.zeros(len(members)), math.inf)
        local = [
            pooled[members]
            if objective is None
            else method.weigh(objective.among(members), free, policy, evidence.seed)
            for objective in self.by_group
        ]
        weights[members] = policy.pooled_share * weights[members] + (1 - policy.pooled_share) * self._smoothed(local)
        return weights


def weights_on(evidence: Evidence, method: str) -> Floats:
    """Return weights (candidates, leads), fitted on all origins with no limit on the members."""
    count = len(evidence.forecasts)
    return _Fitter(evidence, len(evidence.actual), Limits(count, np.zeros(count), math.inf)).weights(METHODS[method])


def _winner(compared: dict[str, float], blocks: dict[str, Floats]) -> str:
    """Return the simplest method that beats the best single forecaster and is within one standard error of the best.

    `cautious` need not beat the single forecaster on the folds, because on later data it usually does.
    """
    contenders = [name for name in compared if name == CAUTIOUS or compared[name] < compared[SINGLE] * (1 - 1e-6)]
    best = min(compared, key=compared.__getitem__)
    gaps = {name: blocks[name] - blocks[best] for name in contenders}
    near = (name for name, gap in gaps.items() if gap.mean() <= gap.std() / math.sqrt(max(len(gap) - 1, 1)))
    return next(near, SINGLE)


def _checked_limits(count: int, max_members: int, costs: Floats | None, allowance: float) -> Limits:
    if max_members < 1:
        raise SettingError(f"An ensemble needs at least one member, but max_members is {max_members}.")
    costs = np.zeros(count) if costs is None else np.asarray(costs, dtype=float)
    if costs.shape != (count,) or not (costs >= 0).all() or math.isnan(allowance):
        raise SettingError(
            f"Give a cost of zero or more for each of the {count} candidates, and a number as allowance."
        )
    return Limits(max_members, costs, max(allowance, float(costs.min())))


def _check_forecasts(forecasts: Floats, actual: Floats) -> None:
    if forecasts.ndim != 3 or not len(forecasts) or forecasts.shape[1:] != actual.shape:
        raise DataError(
            f"Forecasts of shape {forecasts.shape} do not match actuals of shape {actual.shape}. "
            "Pass (candidates, origins, leads) and (origins, leads), with at least one candidate."
        )
    unmeasured = ~np.isfinite(actual)
    for number, forecast in enumerate(forecasts):
        if not (np.isfinite(forecast) | unmeasured).all():
            raise DataError(f"Candidate {number} has no finite forecast for some measured targets. Leave it out.")


def choose_ensemble(
    forecasts: Floats,
    actual: Floats,
    fold: Ints,
    *,
    metric: str,
    scale: Scale,
    methods: Sequence[str] = DEFAULT_ENSEMBLE.weighting.methods,
    max_members: int,
    costs: Floats | None = None,
    allowance: float = math.inf,
    seed: int,
    deadline: float | None = None,
    must_beat_single: bool = True,
    spans: Ints | None = None,
    bounds: Floats | None = None,
    policy: WeightingPolicy = DEFAULT_ENSEMBLE.weighting,
) -> Weighting:
    """Choose among candidates' validation forecasts (candidates, origins, leads), sorted best first.

    For the pinball loss they are quantiles, with a last axis of levels, and are clipped to each origin's `bounds`.
    The members' summed `costs` stay within `allowance`, except that the cheapest candidate is always allowed.
    Once `time.monotonic()` passes `deadline`, no further method is started; the simplest is always tried.
    """
    check_known("ensemble method", [*METHODS, SINGLE], *methods)
    forecasts, actual, names = np.asarray(forecasts), np.asarray(actual, float), [n for n in METHODS if n in methods]
    _check_forecasts(forecasts[..., 0] if metric == PINBALL else forecasts, actual)
    limits = _checked_limits(len(forecasts), max_members, costs, allowance)
    evidence = evidence_of(forecasts, actual, metric, scale, seed, bounds, policy)
    splits = forward_splits(actual, fold, spans)
    fitters = [_Fitter(evidence, earlier.stop, limits) for earlier, _ in splits]
    judged = np.arange(splits[0][1].start, len(actual))

    table = {SINGLE: Method(single, by_lead=False)} | {name: METHODS[name] for name in names}
    compared: dict[str, float] = {}
    blocks: dict[str, Floats] = {}
    perfect = False
    for name, method in table.items():
        if deadline is not None and len(compared) > 1 and time.monotonic() > deadline:
            break
        parts = zip(fitters, splits, strict=True)
        forecast = np.concatenate([weighted_sum(forecasts[:, later], fit.weights(method)) for fit, (_, later) in parts])
        compared[name] = evidence.loss(forecast, judged)
        blocks[name] = evidence.block_losses(forecast, judged)
        if name == SINGLE and metric != PINBALL:
            perfect = loss("rmse", forecast, actual[judged], scale) <= rounding_error(actual[judged])

    if must_beat_single or not names:
        winner = SINGLE if perfect else _winner(compared, blocks)
    else:
        winner = min(list(compared)[1:], key=compared.__getitem__)
    weights = _Fitter(evidence, len(actual), limits).weights(table[winner])
    mean_weights = np.abs(weights).mean(axis=1)
    members = np.argsort(-mean_weights, kind="stable")[: np.count_nonzero(mean_weights)]
    if len(members) == 1 and (weights[members] == 1).all():
        winner = SINGLE
    score = evidence.loss(weighted_sum(forecasts, weights), np.arange(len(actual)))
    return Weighting(tuple(int(member) for member in members), weights[members], winner, score, compared)
