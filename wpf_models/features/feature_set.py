"""A forecaster's fitted features."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

from wpf_models.features.base import Columns, Feature, Rows, Sample
from wpf_models.features.registry import feature_class
from wpf_models.features.settings import Features, WeatherInputs
from wpf_models.features.table import Table

SharedColumns = dict[Feature, Columns]


@dataclass(frozen=True, eq=False)
class FeatureSet:
    features: dict[str, Feature] = field(default_factory=dict)
    history: int = 0  # steps up to the origin that any of them reads

    @classmethod
    def learn(cls, sample: Sample, settings: Features | WeatherInputs) -> "FeatureSet":
        """Fit the features that are switched on and whose inputs the task has."""
        task, features = sample.series.task, {}
        for name in filter(settings.is_on, settings.offered()):
            if feature_class(name).needs <= task.available_inputs and (feature := feature_class(name).learn(sample)):
                features[name] = feature
        return cls(features, max((feature.history(task) for feature in features.values()), default=0))

    def for_site(self, sample: Sample) -> "FeatureSet":
        return replace(self, features={name: feature.for_site(sample) for name, feature in self.features.items()})

    def select(self, wanted: Callable[[Feature], bool]) -> "FeatureSet":
        return replace(self, features={name: feature for name, feature in self.features.items() if wanted(feature)})

    @cached_property
    def by_origin(self) -> "FeatureSet":
        """The features whose columns are the same for all leads."""
        return self.select(lambda feature: feature.per == "origin")

    @cached_property
    def by_lead(self) -> "FeatureSet":
        return self.select(lambda feature: feature.per != "origin")

    def columns(self, rows: Rows, shared: SharedColumns | None = None) -> dict[str, Columns]:
        """Return each feature's columns. `shared` holds, and gains, those of other forecasters at the same rows."""
        return {name: _columns(feature, rows, shared) for name, feature in self.features.items()}

    def table(self, rows: Rows, shared: SharedColumns | None = None) -> Table:
        return Table.of(self.columns(rows, shared), len(rows))


def _columns(feature: Feature, rows: Rows, shared: SharedColumns | None) -> Columns:
    if shared is None:
        return feature.columns(rows)
    try:
        columns = shared.get(feature)
    except TypeError:  # it holds an array, and so has no hash
        return feature.columns(rows)
    return shared.setdefault(feature, feature.columns(rows)) if columns is None else columns
