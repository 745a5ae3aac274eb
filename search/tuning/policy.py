"""The numbers that steer a search's trials. They are internal: no option sets them, and summary.json records them."""

from dataclasses import dataclass


@dataclass(frozen=True)
class TrialTimePolicy:
    """How much of the budget the trials get."""

    ensemble_share: float = 0.2
    """The trials leave this share of the budget for choosing the ensemble, up to `ensemble_seconds`."""
    ensemble_seconds: float = 3.0
    grace_seconds: float = 15.0
    """How long the trials may run past the budget while none has completed."""
    max_trial_share: float = 0.12
    """The largest share of the budget for one trial that the sampler suggested."""
    later_fold_share: float = 0.3
    """After the first fold, each later one is expected to take this share of its time. The first also pays for
    imports, compiling and decomposing the training rows."""
    max_estimate_ratio: float = 2.0
    """After the first fold, the later ones are expected to take at most this many times the trial's estimate."""


@dataclass(frozen=True)
class OverrunPolicy:
    """How long the command may run beyond its budget, for start-up, the final fits and closing.

    The overrun is at most `share * budget + seconds`. So that a short search stays short, it is also at most
    `max(budget, min_seconds)`.
    """

    share: float = 0.25
    seconds: float = 30.0
    min_seconds: float = 15.0
    closing_share: float = 0.43
    """The share of the overrun, up to `closing_seconds`, for intervals, fallbacks, writing files and exiting."""
    closing_seconds: float = 14.0
    closing_seconds_per_forecast: float = 4e-6
    """Further closing time for each forecast of the holdout."""


@dataclass(frozen=True)
class FinalFitPolicy:
    """How the time after the trials is spent on holdout fits and refits."""

    cost_margin: float = 1.3
    """A final fit may take this many times its estimate."""
    winner_share: float = 0.75
    """The share of the time that the winner's members may use. The rest is for the baselines."""
    cheap_baseline_seconds: float = 3.0
    """A baseline that costs no more than this is scored even when no time is left."""
    min_members: int = 3
    """The trials end early if that is needed to fit this many members that cost as much as the best trial."""
    max_reserved_share: float = 0.5
    """The largest share of the budget that the trials give up for that."""
    usual_worker_seconds: float = 240.0
    """Beyond this, the limit on members grows as `(budget * workers / usual_worker_seconds) ** members_exponent`."""
    members_exponent: float = 0.3
    choosing_share: float = 0.25
    """No further ensemble method starts after this share of the time left, or `min_choosing_seconds` if longer."""
    min_choosing_seconds: float = 1.0


@dataclass(frozen=True)
class SuggestionPolicy:
    """How long the study looks for a feasible forecaster that has not been tried."""

    sampler_attempts: int = 5
    """After this many repeated or infeasible suggestions in a row, it draws at random."""
    random_attempts: int = 2_000
    """After this many such random draws, the space counts as exhausted."""


@dataclass(frozen=True)
class ScreeningPolicy:
    """Which suggestions are passed over for their estimated cost, before they start."""

    cost_ratio: float = 1.5
    """The default sampler's cost limit is this many times the weighted mean cost of the running ensemble's members."""
    cheap_share: float = 1 / 250
    """The cost limit is at least this share of `budget * workers`, or `cheap_seconds` without a budget."""
    cheap_seconds: float = 1.0
    max_passed_over: int = 30
    """No more trials start after this many suggestions in a row were passed over. After half as many, a suggestion
    only has to fit in the time left."""


@dataclass(frozen=True)
class PruningPolicy:
    """When a trial that is behind the median is pruned: if `gain < min_gain + gain_per_lag * (1 - median / score)`.

    The gain is the share of the running ensemble's squared error that the trial would remove.
    """

    min_trials: int = 5
    """Nothing is pruned until this many trials have completed."""
    min_gain: float = 5e-4
    gain_per_lag: float = 0.15


@dataclass(frozen=True)
class RunningEnsemblePolicy:
    """The size of the ensemble that is kept up to date during the trials."""

    max_pairs: int = 30_000
    """It is judged on at most this many pairs of origin and lead."""
    pool_size: int = 16
    """How many trials it chooses from. This must exceed `rounds`, so that a full pool has a non-member to drop."""
    rounds: int = 12
    """Rounds of greedy selection, each of which adds one equal share."""
    min_gain: float = 2e-4
    """A trial enters the pool if it removes this share of the squared error."""
    error_offset: float = 0.3
    """For absolute metrics, squared errors are divided by `|e| + error_offset * mean(|e|)` of the first trial."""


@dataclass(frozen=True)
class TuningPolicy:
    """All the numbers that steer the trials."""

    trial_time: TrialTimePolicy = TrialTimePolicy()
    overrun: OverrunPolicy = OverrunPolicy()
    final_fits: FinalFitPolicy = FinalFitPolicy()
    suggestions: SuggestionPolicy = SuggestionPolicy()
    screening: ScreeningPolicy = ScreeningPolicy()
    pruning: PruningPolicy = PruningPolicy()
    running_ensemble: RunningEnsemblePolicy = RunningEnsemblePolicy()
    twins: int = 3
    """How many of the best decomposed forecasters are also tried without their decomposition."""


DEFAULT_TUNING = TuningPolicy()
