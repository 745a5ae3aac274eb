"""What a strategy may read at some origins: columns for each origin, and columns for each origin and lead."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from wpf_models.arrays import Floats, Ints
from wpf_models.dataset.series import Series
from wpf_models.features.base import Rows
from wpf_models.features.calendar import clock
from wpf_models.features.feature_set import FeatureSet, SharedColumns
from wpf_models.features.table import Table


@dataclass(frozen=True)
class Inputs:
    """The methods take pairs: `positions` among the origins, and leads or steps."""

    rows: Rows
    own: Floats  # (origins, length): the newest values of what is forecast, oldest first
    shared: Table  # a row for each origin, the same for every lead
    features: FeatureSet
    first_stage: Floats | None = None  # (origins, leads), for a second stage
    expected: Floats | None = None  # (origins, leads), by a weather-to-power model

    @classmethod
    def at(cls, features: FeatureSet, rows: Rows, own: Floats, shared: SharedColumns | None = None) -> "Inputs":
        table = features.by_origin.table(rows, shared)
        by_row = np.ascontiguousarray(table.values)  # strategies gather whole rows
        return cls(rows, own, Table(table.names, by_row), features)

    @property
    def series(self) -> Series:
        return self.rows.series

    @property
    def origins(self) -> Ints:
        return self.rows.origins

    def by_lead(self, positions: Ints, leads: Ints) -> Table:
        """Return the columns that differ by lead. `leads` are positions among the task's leads."""
        rows = self.rows.pairs(positions, self.series.task.steps[leads])
        groups = self.features.by_lead.columns(rows)
        if self.expected is not None:
            forecast = self.expected[positions, leads]
            groups["weather_model"] = {"forecast": forecast, "change": forecast - self.series.filled[rows.now]}
        if self.first_stage is not None:
            forecast = self.first_stage[positions, leads]
            groups["first_stage"] = {"forecast": forecast, "change": forecast - self.own[positions, -1]}
        return Table.of(groups, len(positions))

    def clock(self, positions: Ints, steps: Ints) -> Table:
        """Return the time of day at the target time, if the forecaster reads the clock."""
        columns = clock(self.series, self.origins[positions] + steps) if "clock" in self.features.features else {}
        return Table.of({"clock": {f"{name}@target": wave for name, wave in columns.items()}}, len(positions))

    def at_target(self, positions: Ints, steps: Ints) -> Table:
        """Return the columns of the target time that do not depend on the target's own past."""
        features = self.features.by_lead.select(lambda feature: "target" not in feature.needs)
        return Table.joined(self.clock(positions, steps), features.table(self.rows.pairs(positions, steps)))

    def joined(self, table: Table) -> "Inputs":
        """Return these inputs with more columns for each origin, in front of the others."""
        return replace(self, shared=Table.joined(Table(table.names, table.values.astype(np.float32)), self.shared))


class PooledInputs(Inputs):
    """The inputs of several sites, one site's origins after another's."""

    parts: Sequence[Inputs]

    @classmethod
    def of(cls, parts: Sequence[Inputs]) -> Inputs:
        if len(parts) == 1:
            return parts[0]
        rows = Rows(parts[0].series, np.concatenate([part.origins for part in parts]))
        own, shared = np.concatenate([part.own for part in parts]), Table.concatenated([part.shared for part in parts])
        pooled = cls(rows, own, shared, parts[0].features)
        pooled.parts = parts
        return pooled

    def _gathered(self, method: Callable[[Inputs, Ints, Ints], Table], positions: Ints, ahead: Ints) -> Table:
        starts = np.cumsum([0, *(len(part.origins) for part in self.parts)])
        order = np.argsort(positions, kind="stable")
        by_site = np.split(order, np.searchsorted(positions[order], starts[1:-1]))
        groups = zip(self.parts, starts, by_site, strict=False)
        table = Table.concatenated([method(part, positions[at] - start, ahead[at]) for part, start, at in groups])
        return table[np.argsort(order)]

    def by_lead(self, positions: Ints, leads: Ints) -> Table:
        first = self.parts[0]
        if not first.features.by_lead.features and first.expected is None and first.first_stage is None:
            return Table.of({}, len(positions))
        return self._gathered(Inputs.by_lead, positions, leads)

    def clock(self, positions: Ints, steps: Ints) -> Table:
        if len({part.series.start for part in self.parts}) == 1:  # then a row is the same time at every site
            return super().clock(positions, steps)
        return self._gathered(Inputs.clock, positions, steps)

    def at_target(self, positions: Ints, steps: Ints) -> Table:
        return self._gathered(Inputs.at_target, positions, steps)
