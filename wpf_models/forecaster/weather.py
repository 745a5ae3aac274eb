"""The weather-to-power family: one model for all leads, whose cost does not depend on the horizon."""

from collections.abc import Sequence
from copy import copy

import numpy as np

from wpf_models.arrays import Floats, Ints
from wpf_models.dataset.series import Series, take, thinned
from wpf_models.features.scaling import Scaler
from wpf_models.features.weather import AT_ONCE, SIGNATURE, error_history, row_keys
from wpf_models.forecaster.anchor import BACK, Anchor, learnt_steps, recent_errors
from wpf_models.forecaster.bounds import Bounds
from wpf_models.forecaster.cache import ComponentCache
from wpf_models.forecaster.config import WeatherConfig, WeatherInputs
from wpf_models.forecaster.quantiles import ErrorTable, point_within
from wpf_models.forecaster.strategies import FEWEST_ROWS, Regression
from wpf_models.forecaster.training import Training, coded, leading, recency_weights, site_codes
from wpf_models.forecaster.weather_data import BLOCKS, SiteInputs, WeatherData, training_pairs, weather_data
from wpf_models.learners.bpnn import BPNN

TABLE_ROWS = 8_000  # training rows of a site whose errors make a point forecaster's quantiles
ANCHOR_ORIGINS, FEWEST_ANCHOR_ORIGINS = 2_000, 50  # of a fleet, and of each of its sites
OWN_LEVEL_ROWS = 400  # at so many rows, a new site's own level counts as much as the fleet's


class WeatherForecaster:
    """One site's view of it. Pooled sites share `scaler_` and `model_`."""

    shortest = history = 0
    inputs_: SiteInputs
    anonymous_: SiteInputs
    code_: Floats
    bounds_: Bounds
    scaler_: Scaler
    model_: Regression
    errors_: ErrorTable | None = None
    anchor_: Anchor | None = None
    gain_ = 1.0

    def __init__(self, config: WeatherConfig) -> None:
        self.config = config

    def _columns(self, table: Floats, series: Series, times: Ints, training: bool = False) -> Floats:
        inputs, width = self.config.inputs, table.shape[1] - 1
        own = width - SIGNATURE * len(series.nearby) - 2
        kept = [*range(own if inputs.shifts else 1), *range(own, own + 2 * inputs.season)]
        kept += [*range(own + 2, width)][: SIGNATURE * inputs.nearby] + [width] * inputs.blend
        return np.hstack([table[:, kept], coded(self.code_, times, training)])

    def from_table(self, table: Floats, series: Series, times: Ints) -> Floats:
        """(rows, 1), or (rows, 1, levels) if the learner fits quantiles; as modelled, and not yet clipped."""
        return self.gain_ * self.model_.predict(self.scaler_.transform(self._columns(table, series, times)))

    def _point(self, found: Floats) -> Floats:
        return point_within(found, self.bounds_, np.zeros(len(found)), self.config.median)

    def _modelled(self, series: Series, origins: Ints, steps: Ints, quantiles: bool) -> tuple[Floats, Floats]:
        """The forecast (origins, steps, point and any quantiles), and its errors wherever the weather was known."""
        every = np.repeat(origins, len(steps)), np.tile(steps, len(origins))
        _, first, position = np.unique(row_keys(series, *every), return_index=True, return_inverse=True)
        parts, errors = [], []
        for start in range(0, len(first), AT_ONCE):
            some, ahead = (values[first[start : start + AT_ONCE]] for values in every)
            raw, times = self.inputs_.features.table(series, some, ahead), some + ahead
            found = self.from_table(self.inputs_.completed(raw, series, times), series, times)
            point = self._point(found)
            errors.append(np.where(np.isnan(raw[:, 0]), np.nan, take(series.values, times) - point[:, 0]))
            if quantiles:
                point = np.hstack([point, (found if self.errors_ is None else self.errors_.predict(point))[:, 0]])
            parts.append(point)
        result, position = np.concatenate(parts), position.reshape(len(origins), len(steps))
        if not np.isfinite(result).all():
            raise FloatingPointError("The forecast holds NaN.")
        return result[position], np.concatenate(errors)[position]

    def training_errors(self, site: Training, most: int) -> Floats:
        """What an anchor learns from."""
        series, steps = site.series, learnt_steps(site.series.task)
        origins = thinned(np.flatnonzero(np.isfinite(series.values[: site.end])), most)
        errors = self._modelled(series, origins, np.concatenate([BACK, steps]), False)[1]
        errors[:, len(BACK) :][origins[:, None] + steps >= site.end] = np.nan
        return errors

    def _forecast(self, series: Series, origins: Ints, leads: Ints | slice, quantiles: bool) -> Floats:
        steps = series.task.steps[leads]
        if self.anchor_ is None or series.task.weather_only:
            found = self._modelled(series, origins, steps, quantiles)[0]
        else:
            found, errors = self._modelled(series, origins, np.concatenate([BACK, steps]), quantiles)
            found = self.anchor_.applied(found[:, len(BACK) :], errors[:, : len(BACK)], leads)
            found[..., 0] = self.bounds_.clip(found[..., 0], series.filled[origins])
        return found * series.units(origins, leads)[..., None]

    def predict(
        self, series: Series, origins: Ints, cache: ComponentCache, leads: Ints | slice = slice(None)
    ) -> Floats:
        """(origins, leads) in the user's units."""
        return self._forecast(series, origins, leads, False)[..., 0]

    def distribution(
        self, series: Series, origins: Ints, cache: ComponentCache, leads: Ints | slice = slice(None)
    ) -> Floats:
        """As `Forecaster.distribution`."""
        return self._forecast(series, origins, leads, True)

    def for_new_site(self, site: Training) -> "WeatherForecaster":
        """A pooled forecaster for a site that it was not trained on, adjusted to what that site has measured."""
        new, series = copy(self), site.series
        new.inputs_, new.code_ = self.anonymous_, np.full_like(self.code_, np.nan)
        new.bounds_ = self.bounds_.for_new_site(series, site.end)
        origins, steps = training_pairs(series, site.end, TABLE_ROWS)
        if len(origins) >= FEWEST_ROWS:
            raw, times = new.inputs_.features.table(series, origins, steps), origins + steps
            new.inputs_ = new.inputs_.adapted(raw, series, times)
            expected = new._point(new.from_table(new.inputs_.completed(raw, series, times), series, times)).mean()
            own = (
                len(times) / (len(times) + OWN_LEVEL_ROWS) if series.task.capacity else 1.0
            )  # else its size is a guess
            new.gain_ = 1 + own * (float(series.values[times].mean() / expected) - 1) if expected > 0.02 else 1.0
        return new


def _fit_group(
    config: WeatherConfig,
    sites: Sequence[Training],
    data: WeatherData,
    group: Sequence[int],
    without: int | None = None,
) -> list[WeatherForecaster]:
    """One learner for the sites at these positions, leaving out one block of the training span if it is named."""
    members, tables, targets, weights, limits = [], [], [], [], []
    for position, code in zip(group, site_codes(len(group)), strict=True):
        site, rows, member = sites[position], data.sites[position], WeatherForecaster(config)
        member.inputs_, member.anonymous_, member.code_ = rows.inputs, data.anonymous, code
        member.bounds_ = Bounds.learn(site.series, site.end)
        kept = rows.inputs.blocks.of(site.series.nanoseconds(rows.times)) != without
        kept = kept if kept.sum() >= FEWEST_ROWS else np.ones_like(kept)
        members.append(member)
        tables.append(member._columns(rows.table, site.series, rows.times, training=True)[kept])
        targets.append(site.series.values[rows.times[kept]])
        weights.append(recency_weights(rows.times[kept], config.recency))
        limits.append(np.tile([member.bounds_.low, member.bounds_.high], (kept.sum(), 1)))
    table = np.concatenate(tables)
    del tables
    scaler = Scaler().fit(table)
    model = Regression(config.learner).fit(
        scaler.transform(table),
        np.concatenate(targets)[:, None],
        np.concatenate(weights) if config.recency else None,  # type: ignore[arg-type]
        np.concatenate(limits),
    )
    for position, member in zip(group, members, strict=True):
        member.scaler_, member.model_ = scaler, model
        if not config.learner.fits_quantiles and without is None:
            series, rows = sites[position].series, data.sites[position]
            some = slice(None, None, 1 + len(rows.times) // TABLE_ROWS)
            forecast = member._point(member.from_table(rows.table[some], series, rows.times[some]))
            member.errors_ = ErrorTable().fit(forecast, series.values[rows.times[some], None])
    return members


def fit_weather(config: WeatherConfig, sites: Sequence[Training]) -> list[WeatherForecaster]:
    data, every = weather_data(sites), range(len(sites))
    groups = [every] if config.pooled else [[position] for position in every]
    members = [member for group in groups for member in _fit_group(config, sites, data, group)]
    if config.inputs.anchored and not (task := sites[0].series.task).weather_only:
        # One for the whole fleet: errors fade alike at all sites, and one site's show that only roughly.
        most = max(ANCHOR_ORIGINS // len(sites), FEWEST_ANCHOR_ORIGINS)
        anchor = Anchor.learn(
            task, [each.training_errors(site, most) for each, site in zip(members, sites, strict=True)]
        )
        for member in members:
            member.anchor_, member.history = anchor, error_history(task)
    return members


_EXPECTING = WeatherConfig(
    learner=BPNN(hidden=48, epochs=10, weight_decay=0.5, learning_rate=0.006, noise=0.2, max_updates=1_500),
    inputs=WeatherInputs(nearby=2),
    pooled=True,
)


class ExpectedPower:
    """A weather-to-power forecast as an input to other forecasters.

    A time in the training span is forecast by the model that was fitted without its block, so that those forecasters
    learn how far to trust it from errors like the ones that they will meet.
    """

    def __init__(self, models: Sequence[WeatherForecaster]) -> None:
        self.models = list(models)

    @classmethod
    def of(cls, sites: Sequence[Training]) -> list["ExpectedPower"]:
        def fit() -> list[ExpectedPower]:
            data, every = weather_data(sites), range(len(sites))
            by_block = [_fit_group(_EXPECTING, sites, data, every, block) for block in range(BLOCKS)]
            return [cls(models) for models in zip(*by_block, strict=True)]

        return sites[leading(sites)].cache.once(("expected", *(site.key for site in sites)), fit)

    def for_new_site(self, site: Training) -> "ExpectedPower":
        return ExpectedPower([model.for_new_site(site) for model in self.models])

    def _compute(self, series: Series, origins: Ints, steps: Ints) -> Floats:
        inputs, times = self.models[0].inputs_, origins + steps
        table, block = inputs.table(series, origins, steps), inputs.blocks.of(series.nanoseconds(times))
        total = np.zeros(len(times))
        for number, model in enumerate(self.models):
            if (rows := (block == number) | (block == BLOCKS)).any():
                total[rows] += model._point(model.from_table(table[rows], series, times[rows]))[:, 0]
        return np.where(block == BLOCKS, total / BLOCKS, total).astype(np.float32)

    def _at(self, series: Series, origins: Ints, offsets: Ints, cache: ComponentCache) -> Floats:
        """(origins, offsets). Rows that were computed for one trial serve the next."""
        every = np.repeat(origins, len(offsets)), np.tile(offsets, len(origins))
        keys, kept = (
            row_keys(series, *every),
            cache.once((self, len(series.known)), lambda: [np.array([2**63 - 1]), np.zeros(1, np.float32)]),
        )
        position = np.searchsorted(kept[0], keys)
        if len(absent := np.flatnonzero(kept[0][position] != keys)):
            new, first = np.unique(keys[absent], return_index=True)
            batches = np.array_split(absent[first], 1 + len(first) // AT_ONCE)
            values = np.concatenate([self._compute(series, every[0][some], every[1][some]) for some in batches])
            at = np.searchsorted(kept[0], new)
            kept[:] = np.insert(kept[0], at, new), np.insert(kept[1], at, values)
            position = np.searchsorted(kept[0], keys)
        return kept[1][position].reshape(len(origins), len(offsets))

    def inputs(self, series: Series, origins: Ints, cache: ComponentCache) -> tuple[Floats, Floats]:
        """Its forecast (origins, leads), and its errors before each origin, averaged over groups of lags."""
        found = self._at(series, origins, np.concatenate([BACK, series.task.steps]), cache)
        return found[:, len(BACK) :], recent_errors(
            take(series.filled, origins[:, None] + BACK) - found[:, : len(BACK)]
        )
