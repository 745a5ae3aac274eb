"""Everything that a search chooses about one forecaster."""

from dataclasses import dataclass, field
from typing import TypeGuard

from wpf_models.decompose.base import CausalFilter, Decomposer
from wpf_models.errors import SettingError, check_known
from wpf_models.features import Features, WeatherInputs
from wpf_models.forecaster.sampling import SAMPLINGS, Sliding
from wpf_models.forecaster.strategies import STRATEGIES
from wpf_models.forecaster.transform import TRANSFORMS
from wpf_models.learners import Learner
from wpf_models.learners.base import Resumable

STRUCTURES = ("direct", "per_component")
ROUTINGS = ("shared", "separate", "kpss")
LISTED = "listed"  # the routing of a space's `components`: learners are given slowest first
RECOMBINATIONS = ("sum", "weights", "stack")


def can_resume(learner: Learner) -> TypeGuard[Resumable]:
    return isinstance(learner, Resumable) and learner.can_resume


def allowed_samplings(decomposer: Decomposer) -> tuple[str, ...]:
    """Return the samplings for this decomposer. A causal filter has no boundary effect, so it needs only one."""
    return ("sliding",) if isinstance(decomposer, CausalFilter) else tuple(SAMPLINGS)


def allowed_structures(decomposer: Decomposer) -> tuple[str, ...]:
    return STRUCTURES if decomposer.additive else ("direct",)


def allowed_strategies(over_components: bool) -> tuple[str, ...]:
    """Return the possible strategies. A learner that reads components cannot be fed its forecast of the total."""
    return tuple(name for name in STRATEGIES if name not in ("recursive", "lagged") or not over_components)


def allowed_transforms(strategy: str, follows_series: bool) -> tuple[str, ...]:
    """Return the possible transforms. A learner that is fed its own forecasts must forecast plain changes."""
    return TRANSFORMS[:1] if follows_series or strategy in ("recursive", "lagged") else TRANSFORMS


@dataclass(frozen=True, kw_only=True)
class ForecasterConfig:
    learners: tuple[Learner, ...]  # by component, the last serving the rest; for `kpss`, stationary then other
    decomposer: Decomposer | None = None
    window: int = 128
    sampling: type[Sliding] = Sliding
    tail: int = 3  # newest values of each component that are inputs
    raw: bool = True  # learners also read the undecomposed target
    structure: str = "direct"
    routing: str = "shared"
    recombination: str = "sum"
    stacker: Learner | None = None
    strategy: str = "direct"
    transform: str = "change"
    corrector: Learner | None = None  # forecasts the error of all the above
    corrector_strategy: str = "pooled"
    checked: bool = False  # the correction is shrunk, or switched off, by how it did on later rows than it learnt from
    features: Features = field(default_factory=Features)
    recency: float = 0.0  # the oldest training row weighs exp(-recency) of the newest
    pooled: bool = False  # in a joint search, its learners train on all sites together
    median: bool = False  # if it fits quantiles, its point forecast is their median and not their mean

    @property
    def libraries(self) -> tuple[str, ...]:
        return ("statsmodels",) if self.per_component and self.routing == "kpss" else ()

    @property
    def per_component(self) -> bool:
        return self.decomposer is not None and self.structure == "per_component"

    @property
    def recombines(self) -> bool:
        return self.per_component and self.recombination != "sum"

    @property
    def fits_quantiles(self) -> bool:
        return (self.corrector or self.learners[0]).fits_quantiles

    @property
    def needs_inner_split(self) -> bool:
        """Whether later stages need a first stage of their own to give them out-of-sample forecasts."""
        trustworthy = self.sampling is Sliding and all(learner.rigid for learner in self.learners)
        return self.recombines or (self.corrector is not None and not trustworthy)

    @property
    def resumes(self) -> bool:
        """Whether a fit can go on from that of the fold before."""
        if self.sampling is not Sliding or self.needs_inner_split or self.routing == "kpss":
            return False
        return {learner.replays if can_resume(learner) else None for learner in self.learners} in ({True}, {False})

    def __post_init__(self) -> None:
        over_components = self.decomposer is not None and not self.per_component
        follows_series = any(learner.follows_series for learner in self.learners)
        for kind, value, allowed in (
            ("structure", self.structure, allowed_structures(self.decomposer) if self.decomposer else STRUCTURES),
            ("routing", self.routing, (*ROUTINGS, LISTED)),
            ("recombination", self.recombination, RECOMBINATIONS),
            ("strategy", self.strategy, allowed_strategies(over_components)),
            ("transform", self.transform, allowed_transforms(self.strategy, follows_series)),
            ("second-stage strategy", self.corrector_strategy, allowed_strategies(True)),
        ):
            check_known(kind, allowed, value)
        tabular_only = [self.corrector, self.stacker, *(self.learners if over_components else ())]
        if any(learner is not None and learner.follows_series for learner in tabular_only):
            raise SettingError("A learner that follows one series cannot read several components, stack or correct.")
        if (self.recombination == "stack") != (self.stacker is not None):
            raise SettingError("The recombination 'stack' and a stacker go together.")
        if self.pooled and (self.recombines or self.routing == "kpss" or follows_series):
            raise SettingError("A pooled forecaster needs tabular learners, the same for every site, and a plain sum.")
        inner = [self.stacker, *(self.learners if self.per_component or self.strategy == "recursive" else ())]
        if any(learner is not None and learner.fits_quantiles for learner in inner):
            raise SettingError("Quantiles cannot be added up or fed back: such a learner must forecast the total.")
        if self.tail < 1 or self.recency < 0:
            raise SettingError("A forecaster needs a tail of 1 or more and a recency of 0 or more.")
        if self.decomposer is not None and not isinstance(self.decomposer, CausalFilter):
            self.decomposer.check(self.window)
            followed = [] if self.sampling is Sliding else [learner.history for learner in self.learners]
            if (needed := max([self.tail, self.features.lags, *followed])) > self.window:
                raise SettingError(f"A window of {self.window} is shorter than the {needed} values read from it.")


@dataclass(frozen=True, kw_only=True)
class WeatherConfig:
    """A forecaster of the weather-to-power family."""

    learner: Learner
    inputs: WeatherInputs = field(default_factory=WeatherInputs)
    recency: float = 0.0
    pooled: bool = False
    median: bool = False

    @property
    def fits_quantiles(self) -> bool:
        return self.learner.fits_quantiles

    def __post_init__(self) -> None:
        if self.learner.follows_series or self.learner.reads_sequence:
            raise SettingError("A weather-to-power forecaster reads no history, so it needs a tabular learner.")
        if self.inputs.by_source and self.learner.fits_quantiles:
            raise SettingError("by_source stacks point forecasts, so it does not go with the loss 'quantile'.")


Config = ForecasterConfig | WeatherConfig
