"""The ensemble methods. Each returns one weight per candidate, zero for those it leaves out."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from search.ensemble.objective import Objective
from search.ensemble.policy import WeightingPolicy
from wpf_models.arrays import Floats, Ints, Mask
from wpf_models.optimize.metaheuristics import METAHEURISTICS, minimise


@dataclass(frozen=True)
class Limits:
    """How many members an ensemble may have, and what they may cost together."""

    max_members: int
    costs: Floats
    allowance: float
    held: Mask | bool = False  # candidates that count as members already, and so may always be chosen

    def can_join(self, chosen: Mask) -> Mask:
        """Return which candidates could be added to those chosen."""
        members = chosen | self.held
        affordable = self.costs[members].sum() + self.costs <= self.allowance
        return ~chosen & (self.held | (affordable & (members.sum() < self.max_members)))

    def allows(self, chosen: Mask) -> bool:
        return bool(chosen.sum() <= self.max_members and self.costs[chosen].sum() <= self.allowance)


Weigher = Callable[[Objective, Limits, WeightingPolicy, int], Floats]


def single(objective: Objective, limits: Limits, policy: WeightingPolicy, seed: int) -> Floats:
    affordable = np.flatnonzero(limits.costs <= limits.allowance)
    return np.eye(len(limits.costs))[affordable[np.argmin(objective.candidate_losses()[affordable])]]


def _forward(
    objective: Objective, limits: Limits, shares: Floats, rounds: int, repeat: bool = False, caution: float = 0.0
) -> tuple[Floats, Floats]:
    """Return the weights and loss after each round of forward selection.

    A round adds the `shares` entry of the candidate that lowers the loss most. With `repeat`, members can be added
    again. The share `caution` of the loss is the weighted mean of the members' own losses.
    """
    held, additions = np.zeros(len(shares)), np.diag(shares)
    path, losses, own_losses = [], [], objective.candidate_losses() if caution else np.zeros(len(shares))
    for _ in range(rounds):
        options = held + additions[limits.can_join(held > 0) | (repeat & (held > 0))]
        if not len(options):
            break
        weights = options / options.sum(axis=1, keepdims=True)
        scores = (1 - caution) * objective(weights) + caution * weights @ own_losses
        best = int(np.argmin(scores))
        held = options[best]
        path.append(weights[best])
        losses.append(scores[best])
    return np.array(path), np.array(losses)


def _best_round(path: Floats, losses: Floats) -> Floats:
    """Return the weights of the first round whose loss is the least up to rounding, which leaves out duplicates."""
    return path[np.argmax(losses <= losses.min() + 1e-7 * abs(losses.min()))]


def _mean(objective: Objective, limits: Limits, policy: WeightingPolicy, seed: int) -> Floats:
    return _best_round(*_forward(objective, limits, np.ones(len(limits.costs)), limits.max_members))


def _cautious(objective: Objective, limits: Limits, policy: WeightingPolicy, seed: int) -> Floats:
    """Give equal weights to many accurate members. A poor one that offsets others on the folds seldom does later."""
    path, losses = _forward(objective, limits, np.ones(len(limits.costs)), limits.max_members, caution=policy.caution)
    if len(path) > 1 and losses[1] >= losses[0] - 1e-7 * abs(losses[0]):
        return path[0]
    return path[np.flatnonzero(losses <= losses.min() + policy.cautious_tolerance * abs(losses.min()))[-1]]


def _inverse_error(objective: Objective, limits: Limits, policy: WeightingPolicy, seed: int) -> Floats:
    losses = objective.candidate_losses()
    shares = 1 / np.maximum(losses / (losses.max() or 1), 1e-9)
    return _best_round(*_forward(objective, limits, shares, limits.max_members))


def _greedy(objective: Objective, limits: Limits, policy: WeightingPolicy, seed: int) -> Floats:
    rounds = max(policy.greedy_rounds, limits.max_members)
    return _best_round(*_forward(objective, limits, np.ones(len(limits.costs)), rounds, repeat=True))


def _nnls(objective: Objective, limits: Limits, policy: WeightingPolicy, seed: int) -> Floats:
    """Solve non-negative least squares, and drop the lightest member and solve again until the limits hold."""
    from scipy.optimize import nnls

    values, vectors = np.linalg.eigh(objective.gram / (objective.gram.max() or 1))
    root = np.sqrt(np.maximum(values, 0))[:, None] * vectors.T
    forecasts, actual = root[:, :-1] + root[:, -1:], root[:, -1]
    allowed = limits.costs <= limits.allowance
    while True:
        weights = np.zeros(len(allowed))
        weights[allowed] = nnls(forecasts[:, allowed], actual, maxiter=100 * len(allowed))[0]
        weights[weights < 1e-9 * weights.max()] = 0
        if limits.allows(weights > 0):
            # All weights are zero where the actuals are, and an ensemble needs a member.
            return weights if weights.any() else single(objective, limits, policy, seed)
        allowed[np.argmin(np.where(weights > 0, weights, np.inf))] = False


def _shortlist(objective: Objective, limits: Limits) -> Ints:
    """Return as many candidates as the limits allow, by forward selection with equal weights."""
    path, _ = _forward(objective, limits, np.ones(len(limits.costs)), limits.max_members)
    return np.flatnonzero(path[-1])


def _optuna(objective: Objective, limits: Limits, policy: WeightingPolicy, seed: int) -> Floats:
    """Search with Optuna's TPE for weights that are non-negative and sum to 1."""
    import optuna

    members = _shortlist(objective, limits)
    among, names = objective.among(members), [f"member{member}" for member in members]

    def loss(trial: optuna.Trial) -> float:
        shares = np.array([trial.suggest_float(name, 1e-6, 1) for name in names])
        return float(among(shares[None] / shares.sum())[0])

    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    try:
        study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed % 2**32))
        study.enqueue_trial(dict.fromkeys(names, 0.5))
        study.optimize(loss, n_trials=policy.optuna_trials)
    finally:
        optuna.logging.set_verbosity(verbosity)
    weights = np.zeros(len(limits.costs))
    weights[members] = [study.best_params[name] for name in names]
    return weights / weights.sum()


def _metaheuristic(name: str, objective: Objective, limits: Limits, policy: WeightingPolicy, seed: int) -> Floats:
    members = _shortlist(objective, limits)
    among, edge = objective.among(members), np.full(len(members), policy.max_weight)
    weights = np.zeros(len(limits.costs))
    weights[members] = minimise(
        lambda point: float(among(point[None])[0]),
        -edge,
        edge,
        method=name,
        population=policy.population,
        iterations=policy.iterations,
        seed=seed,
        start=np.full(len(members), 1 / len(members)),
    )
    return weights if weights.any() else single(objective, limits, policy, seed)


@dataclass(frozen=True)
class Method:
    weigh: Weigher
    by_lead: bool
    own_members: bool = False  # each group of leads may add members


_WEIGHERS: dict[str, Weigher] = {
    "cautious": _cautious,
    "mean": _mean,
    "inverse_error": _inverse_error,
    "greedy": _greedy,
    "nnls": _nnls,
    "optuna": _optuna,
    **{name: partial(_metaheuristic, name) for name in METAHEURISTICS},
}
# Simplest first: a later method wins only if it is clearly better.
METHODS: dict[str, Method] = {
    **{name: Method(weigh, by_lead=False) for name, weigh in _WEIGHERS.items()},
    **{f"{name}_by_lead": Method(weigh, by_lead=True) for name, weigh in _WEIGHERS.items()},
    "greedy_each_lead": Method(_greedy, by_lead=True, own_members=True),
}
