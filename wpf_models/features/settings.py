"""What a space says about a forecaster's features."""

from dataclasses import dataclass, fields
from typing import Any, Self, get_type_hints

from wpf_models.errors import SettingError
from wpf_models.features.registry import FEATURES, feature_class
from wpf_models.imports import import_named

SHIFTS = (1, 2, 3, 5, 8)  # steps from the target time at which known covariates can be read


@dataclass(frozen=True, kw_only=True)
class _Settings:
    """In a space, a registered feature's name is a key beside the fields. It switches that feature on or off."""

    switches: tuple[tuple[str, bool], ...] = ()

    @classmethod
    def offered(cls) -> list[str]:
        """Return the registered features that this family of forecasters can read."""
        return list(FEATURES)

    @classmethod
    def key_types(cls) -> dict[str, type]:
        types = {name: kind for name, kind in get_type_hints(cls).items() if name not in ("switches", "own")}
        return types | {name: bool for name in cls.offered() if name not in (*types, "own")}

    @classmethod
    def of(cls, values: dict[str, Any]) -> Self:
        own = {field.name for field in fields(cls)}
        switches = tuple((key, value) for key, value in values.items() if key not in own)
        return cls(**{key: value for key, value in values.items() if key in own}, switches=switches)

    def value(self, key: str) -> Any:
        return getattr(self, key) if hasattr(self, key) else self.is_on(key)

    def is_on(self, name: str) -> bool:
        return dict(self.switches).get(name, False)

    def __post_init__(self) -> None:
        if unknown := [name for name, _ in self.switches if name not in self.offered()]:
            raise SettingError(f"There is no feature {unknown[0]!r} for this family of forecasters.")


@dataclass(frozen=True, kw_only=True)
class Features(_Settings):
    """The features of a forecaster that reads the target's history."""

    lags: int = 6  # newest values of the target, or with `pacf` the most to choose from
    pacf: bool = False
    memory: int = 256  # steps that trailing means reach back; 0 for none
    calendar: bool = True
    season: bool = False  # the time of year, and how the daily cycle changes with it
    scales: bool = False  # the target's moves over several time scales, relative to its volatility
    regimes: bool = False  # its latest moves, apart by wind speed and direction
    covariates: bool = True
    neighbours: int = 4  # distances around the target time at which known covariates are read
    weather_model: bool = False  # a weather-to-power model's forecast and its recent errors are inputs
    consensus: bool = True  # with several providers, their consensus is one more known covariate
    pca: float = 1.0  # share of variance to keep; 1 leaves the inputs as they are
    own: tuple[tuple[str, Any], ...] = ()  # the user's functions of the table, with their names

    @classmethod
    def of(cls, values: dict[str, Any]) -> Self:
        functions = tuple((name, import_named(path, "feature")) for name, path in values.get("own", {}).items())
        return super().of(values | {"own": functions})

    @property
    def libraries(self) -> tuple[str, ...]:
        return ("statsmodels",) if self.pacf else ()

    def is_on(self, name: str) -> bool:
        kind = feature_class(name)
        allowed = self.covariates or not kind.needs & {"past", "known", "fleet"}
        return allowed and bool(dict(self.switches).get(name, kind.on_by_default(self)))

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.lags < 1 or self.memory < 0 or not 0 < self.pca <= 1 or not 0 <= self.neighbours <= len(SHIFTS):
            raise SettingError(
                f"Features need lags of 1 or more, memory of 0 or more, pca in (0, 1] and neighbours from 0 to "
                f"{len(SHIFTS)}, not {self}."
            )


@dataclass(frozen=True, kw_only=True)
class WeatherInputs(_Settings):
    """The features of a weather-to-power forecaster."""

    shifts: bool = True  # the weather before and after the target time, and all else; without, the main speed alone
    nearby: int = 4  # neighbours whose weather is read one by one
    blend: bool = True  # a linear blend of the power curves of the site and of all its neighbours is an input
    season: bool = False
    sources: bool = True  # with several providers: each one's wind and their spread, beside their consensus
    other_weather: bool = True  # with several providers: what they forecast besides the wind
    by_source: bool = False  # with several providers: a learner for each, under a linear stack
    anchored: bool = False  # its errors up to the origin correct it, unless the task is from the weather alone

    @classmethod
    def offered(cls) -> list[str]:
        return [name for name in FEATURES if feature_class(name).per == "valid_time"]

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.nearby < 0:
            raise SettingError(f"nearby must be 0 or more, not {self.nearby}.")
