"""The numbers and switches that steer selection and calibration.

They are internal: no option sets them, and summary.json records them. benchmarks/ablation.py measures the switches.
"""

from dataclasses import dataclass

from search.problem.fresh import DEFAULT_FRESH_FOLDS, FreshFoldPolicy
from search.store.trials import DEFAULT_CANDIDATES, CandidatePolicy
from wpf_models.intervals.policy import DEFAULT_INTERVALS, IntervalPolicy


@dataclass(frozen=True)
class WeightingPolicy:
    """Which ensemble methods compete if the user names none, and how each finds its weights."""

    methods: tuple[str, ...] = ("greedy",)
    methods_for_sums: tuple[str, ...] = ("greedy_each_lead",)
    """A sum's first leads are best forecast from each of its sites, and its later ones by other forecasters."""
    common_members: float = 0.6
    """The share of its members that `greedy_each_lead` chooses for all leads."""
    blocks: int = 20
    """The standard error of the difference between two methods is taken over this many blocks of time."""
    greedy_rounds: int = 25
    caution: float = 0.3
    """`cautious` minimises (1 − caution) × the ensemble's loss + caution × the mean of the members' own losses."""
    cautious_tolerance: float = 0.001
    """`cautious` keeps the largest ensemble whose loss is within this share of the best."""
    pooled_share: float = 0.25
    """How far weights by lead are shrunk toward the weights for all leads."""
    optuna_trials: int = 60
    population: int = 30
    """Of a metaheuristic. This, `iterations` and `max_weight` follow Su et al. 2023."""
    iterations: int = 200
    max_weight: float = 2.0
    max_rows: int = 12_000
    """Metrics that are not squared errors are minimised on a sample of this many pairs of origin and lead."""
    max_quantile_rows: int = 6_000


@dataclass(frozen=True)
class CalibrationPolicy:
    """How the quantiles are learnt."""

    intervals: IntervalPolicy = DEFAULT_INTERVALS
    """For members that are scored on point forecasts."""
    member_quantiles: bool = True
    """Whether members that fit quantiles have theirs averaged with those intervals."""
    stretch_stack: bool = True
    """For members that forecast quantiles: whether the mean of theirs is stretched to suit the folds."""
    stack_stretches: tuple[float, float, int] = (0.7, 2.0, 22)
    """The least and greatest factor to try, and how many, evenly spaced in the logarithm."""
    max_stretch_rows: int = 40_000
    new_site_stretch: float = 1.2
    """Widens the members' quantiles at a site that they were not trained on."""
    sum_stretch: float = 1.05
    """Widens the intervals of a sum of sites, which rest on few errors."""


@dataclass(frozen=True)
class StagePolicy:
    """Which shorter searches are reported beside the winner. They give the advice on the budget, and choose nothing."""

    shares: tuple[float, ...] = (1 / 8, 1 / 4, 1 / 2)
    """Of the search's time, or of its trials if it has no budget."""
    min_trials: int = 16
    """There are no stages unless this many trials ended without being stopped."""


@dataclass(frozen=True)
class EnsemblePolicy:
    """All the numbers and switches that apply after the trials."""

    candidates: CandidatePolicy = DEFAULT_CANDIDATES
    weighting: WeightingPolicy = WeightingPolicy()
    fresh_folds: FreshFoldPolicy = DEFAULT_FRESH_FOLDS
    calibration: CalibrationPolicy = CalibrationPolicy()
    stages: StagePolicy = StagePolicy()
    first_lead_candidates: int = 3
    """A sum's candidates include so many that are best at the first lead, among the best `first_lead_trials`."""
    first_lead_trials: int = 500
    pooling_members: int = 3
    """The size of the pooled and of the single-site ensemble that a joint search compares."""
    fallback_share: float = 0.005
    """A member serves as a fallback only if one fit takes at most this share of the budget."""
    fallback_budget: float = 60.0
    """The seconds that stand for the budget in that rule if there is none."""


DEFAULT_ENSEMBLE = EnsemblePolicy()
