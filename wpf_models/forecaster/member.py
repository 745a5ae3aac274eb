"""What every fitted forecaster offers to a trial and to an ensemble."""

from abc import ABC, abstractmethod
from typing import Any, Self

from wpf_models.arrays import Floats, Ints
from wpf_models.dataset.series import Series
from wpf_models.features import Feature
from wpf_models.forecast import Forecast
from wpf_models.forecaster.bounds import Bounds
from wpf_models.forecaster.cache import ComponentCache
from wpf_models.forecaster.training import Training

Leads = Ints | slice  # positions among the task's leads
ALL_LEADS = slice(None)


class Member(ABC):
    """One site's fitted forecaster."""

    config: Any
    bounds_: Bounds

    @property
    def shortest(self) -> int:
        """The steps of history without which there is no forecast."""
        return 0

    @property
    def history(self) -> int:
        """The steps of history beyond which nothing is read."""
        return 0

    @property
    def feature_names_(self) -> tuple[str, ...]:
        """The columns that its learners read. Empty for a model that was stored before columns had names."""
        return ()

    def features(self) -> list[Feature]:
        """Return the registered features that it reads."""
        return []

    @abstractmethod
    def forecast(
        self, series: Series, origins: Ints, cache: ComponentCache, leads: Leads = ALL_LEADS, quantiles: bool = False
    ) -> Forecast:
        """Forecast from the sorted origins, in the user's units."""

    def predict(self, series: Series, origins: Ints, cache: ComponentCache, leads: Leads = ALL_LEADS) -> Floats:
        """Return the point forecast alone."""
        return self.forecast(series, origins, cache, leads).point

    @abstractmethod
    def for_new_site(self, site: Training) -> Self:
        """Return a copy of this pooled forecaster for a site that it was not trained on."""
