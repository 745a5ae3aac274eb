"""Multi-step strategies: how one learner becomes a forecast of every lead."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

import numpy as np

from wpf_models.arrays import Floats, Ints
from wpf_models.dataset.series import take
from wpf_models.errors import DataError
from wpf_models.features import Inputs
from wpf_models.features.covariates import correlation
from wpf_models.features.scaling import Scaler
from wpf_models.features.windows import covariate_windows
from wpf_models.learners import Learner, Samples
from wpf_models.learners.base import Resumable
from wpf_models.learners.pretrained import Chronos

POOLED_ROWS = 100_000
FEWEST_ROWS = 10
COMPLETE_SHARE = 0.95  # with so many rows measured at every lead, the others are not worth a fit for each output
MOST_OUTPUTS = 48  # leads that get a model or an output each
REPLAYED_SHARE = 0.4  # of the rows, when a learner resumes
COVARIATE_VALUES = 200_000  # of each covariate, read at once for a learner that follows them too
FEW_ORIGINS = 500
LEAD_GROUPS = 8  # models for a longer horizon


@dataclass(frozen=True)
class Target:
    """What a strategy is to learn: values of `path` ahead of the origins, as distances from `anchor`."""

    path: Floats  # over the training rows; NaN where nothing may be learnt
    origins: Ints
    anchor: Floats  # (origins, 1), or (origins, leads) for a second stage
    weights: Floats | None
    unit: Floats | float = 1.0  # (origins, 1): the distances are divided by it
    others: tuple["Target", ...] = ()  # further sites, whose origins follow

    @classmethod
    def of(cls, sites: Sequence["Target"]) -> "Target":
        weights = None if sites[0].weights is None else np.concatenate([site.weights for site in sites])  # type: ignore[arg-type]
        return replace(sites[0], weights=weights, others=tuple(sites[1:]))

    def changes(self, steps: Ints) -> Floats:
        sites = (self, *self.others)
        return np.concatenate([(take(at.path, at.origins[:, None] + steps) - at.anchor) / at.unit for at in sites])


class Regression:
    """A tabular learner with its targets standardised. Each output learns from the rows in which it was measured.

    Here and in the strategies, a second call of `fit` resumes the first. It needs a `Resumable` learner.
    """

    apart_: tuple["Regression", ...] = ()  # one for each output, if they cannot be learnt together
    learner_: Learner

    def __init__(self, learner: Learner) -> None:
        self.learner = learner

    def fit(self, table: Floats, targets: Floats, weights: Floats | None, limits: Floats | None = None) -> Self:
        measured, earlier = np.isfinite(targets), getattr(self, "learner_", None)
        rows = measured.all(axis=1)
        gappy = rows.sum() < COMPLETE_SHARE * measured.sum(axis=0).max()
        apart = targets.shape[1] > 1 and (self.learner.one_output or (gappy and not self.learner.takes_gaps))
        if self.apart_ or (apart and earlier is None):
            parts = self.apart_ or [Regression(self.learner) for _ in targets.T]
            self.apart_ = tuple(
                part.fit(table, each[:, None], weights) for part, each in zip(parts, targets.T, strict=True)
            )
            return self
        rows = measured.any(axis=1) if gappy and not apart else rows
        if (fewest := measured[rows].sum(axis=0).min()) < FEWEST_ROWS:
            raise DataError(f"Only {fewest} training rows have their targets measured.")
        if not rows.all():
            table, targets, limits = table[rows], targets[rows], None if limits is None else limits[rows]
        if weights is not None:
            weights = weights[rows] / (weights[rows].mean() if earlier is None or earlier.replays else 1)
        if earlier is None:
            self.mean_, self.spread_ = np.nanmean(targets, axis=0), np.nanstd(targets, axis=0)
        unit = np.where(self.spread_ > 0, self.spread_, 1)
        standard, limits = (targets - self.mean_) / unit, None if limits is None else (limits - self.mean_) / unit
        samples = Samples(table, standard.astype(np.float32), weights, None, limits)
        self.learner_ = copy.deepcopy(self.learner).fit(samples) if earlier is None else earlier.resume(samples)
        return self

    def predict(self, table: Floats) -> Floats:
        """(rows, outputs), with a last axis for the levels if the learner fits quantiles."""
        if self.apart_:
            return np.hstack([each.predict(table) for each in self.apart_])
        if self.learner_.fits_quantiles:
            quantiles = np.sort(self.learner_.predict(table).reshape(len(table), len(self.mean_), -1))
            return self.mean_[:, None] + self.spread_[:, None] * quantiles
        return self.mean_ + self.spread_ * self.learner_.predict(table)


class Strategy(ABC):
    model_: Regression

    def __init__(self, learner: Learner, pca: float, most_rows: int = POOLED_ROWS) -> None:
        self.learner, self.pca, self.most_rows = learner, pca, most_rows

    def cost(self, origins: int, leads: int, by_lead: bool) -> float:
        """Rough seconds for a fit. `by_lead` tells whether some inputs differ by lead."""
        return self.learner.cost(origins, 1)

    def _learn(self, table: Floats, targets: Floats, weights: Floats | None) -> Self:
        self.model_ = (getattr(self, "model_", None) or Regression(self.learner)).fit(table, targets, weights)
        return self

    @abstractmethod
    def fit(self, inputs: Inputs, target: Target) -> Self: ...

    @abstractmethod
    def predict(self, inputs: Inputs) -> Floats:
        """The distances from the anchor, (origins, leads), and by level if the learner fits quantiles."""


class _Tabular(Strategy):
    """Shared by the strategies that read every input."""

    def _fit_scalers(self, inputs: Inputs) -> bool:
        """False if an earlier fit has."""
        if hasattr(self, "shared_"):
            return False
        self.own_ = Scaler().fit(inputs.own) if self.learner.reads_sequence else None
        if self.own_ is not None:
            self.learner = copy.copy(self.learner)
            self.learner.sequence = inputs.own.shape[1]  # type: ignore[attr-defined]
        self.shared_ = Scaler(self.pca).fit(inputs.shared)
        rows = np.arange(0, len(inputs.origins), max(1, len(inputs.origins) // 5_000))
        self.by_lead_ = Scaler().fit(inputs.by_lead(rows, np.arange(len(rows)) % len(inputs.series.task.leads)))
        return True

    def _shared(self, inputs: Inputs) -> Floats:
        shared = self.shared_.transform(inputs.shared)
        return shared if self.own_ is None else np.hstack([self.own_.transform(inputs.own), shared])

    def _at_lead(self, inputs: Inputs, lead: int) -> Floats:
        count = len(inputs.origins)
        return self.by_lead_.transform(inputs.by_lead(np.arange(count), np.full(count, lead)))

    def _every_lead(self, inputs: Inputs) -> list[Floats]:
        """The same as `_at_lead` for each lead; for a few origins, one pass is much quicker."""
        count, leads = len(inputs.origins), len(inputs.series.task.leads)
        if count > FEW_ORIGINS:
            return [self._at_lead(inputs, lead) for lead in range(leads)]
        pairs = inputs.by_lead(np.tile(np.arange(count), leads), np.repeat(np.arange(leads), count))
        return np.split(self.by_lead_.transform(pairs), leads)


class PerLead(_Tabular):
    """One model per lead."""

    def cost(self, origins: int, leads: int, by_lead: bool) -> float:
        return self.learner.cost(origins, 1) * (1 if self.learner.separable and not by_lead else leads)

    def fit(self, inputs: Inputs, target: Target) -> Self:
        changes = target.changes(inputs.series.task.steps)
        if self._fit_scalers(inputs):
            alike, measured = self.learner.separable and not len(self.by_lead_.mean_), np.isfinite(changes)
            self.together_ = bool(alike and measured.all(axis=1).sum() >= COMPLETE_SHARE * measured.sum(axis=0).max())
            self.models_ = [Regression(self.learner) for _ in range(1 if self.together_ else changes.shape[1])]
        shared = self._shared(inputs)
        if self.together_:
            self.models_[0].fit(shared, changes, target.weights)
            return self
        table = np.hstack([shared, np.empty((len(shared), len(self.by_lead_.mean_)), np.float32)])
        for lead, model in enumerate(self.models_):
            table[:, shared.shape[1] :] = self._at_lead(inputs, lead)
            # A learner may keep its table, unless it is one of ours that is known not to.
            model.fit(
                table if isinstance(self.learner, Resumable) else table.copy(), changes[:, [lead]], target.weights
            )
        return self

    def predict(self, inputs: Inputs) -> Floats:
        shared = self._shared(inputs)
        if self.together_:
            return self.models_[0].predict(shared)
        pairs = zip(self.models_, self._every_lead(inputs), strict=True)
        return np.hstack([model.predict(np.hstack([shared, by_lead])) for model, by_lead in pairs])


class MultiOutput(_Tabular):
    """One model with an output per lead. It reads the known covariates in full at six leads, and in brief at all."""

    brief_: Ints | None = None  # the inputs that are read at every lead

    def cost(self, origins: int, leads: int, by_lead: bool) -> float:
        return self.learner.cost(origins, leads) * (2 if by_lead else 1)

    def _table(self, inputs: Inputs) -> Floats:
        if not len(self.by_lead_.mean_):
            return self._shared(inputs)
        leads = np.arange(len(inputs.series.task.leads))
        full = np.unique(np.linspace(0, leads[-1], 6).round().astype(int))
        columns = [self._at_lead(inputs, lead) for lead in full]
        if self.brief_ is not None and len(self.brief_):
            columns += [self._at_lead(inputs, lead)[:, self.brief_] for lead in np.setdiff1d(leads, full)]
        return np.hstack([self._shared(inputs), *columns])

    def fit(self, inputs: Inputs, target: Target) -> Self:
        changes = target.changes(inputs.series.task.steps)
        if self._fit_scalers(inputs):
            columns = self._at_lead(inputs, changes.shape[1] - 1).T
            closeness = [abs(correlation(column, changes[:, -1])) for column in columns]
            self.brief_ = np.argsort(-np.array(closeness), kind="stable")[:2]
        return self._learn(self._table(inputs), changes, target.weights)

    def predict(self, inputs: Inputs) -> Floats:
        return self.model_.predict(self._table(inputs))


class AcrossLeads(_Tabular):
    """One model across leads, with the lead as an input, fitted on a sample of the (origin, lead) pairs."""

    leads = slice(None)  # those that it serves

    def cost(self, origins: int, leads: int, by_lead: bool) -> float:
        rows = min(origins * leads, self.most_rows)
        return self.learner.cost(rows, 1) + rows * 1e-6

    def _table(self, inputs: Inputs, rows: Ints, leads: Ints) -> Floats:
        steps = inputs.series.task.steps[self.leads]
        distance = np.log(steps)
        distance = ((distance - distance.mean()) / max(distance.std(), 1e-9)).astype(np.float32)
        by_lead = self.by_lead_.transform(inputs.by_lead(rows, leads + (self.leads.start or 0)))
        shared = self._shared(inputs).take(rows, axis=0)
        return np.hstack([shared, by_lead, inputs.clock(rows, steps[leads]), distance[leads, None]])

    def fit(self, inputs: Inputs, target: Target) -> Self:
        return self.fit_changes(inputs, target.changes(inputs.series.task.steps), target.weights)

    def fit_changes(self, inputs: Inputs, changes: Floats, weights: Floats | None) -> Self:
        measured = np.isfinite(changes)
        pairs = np.flatnonzero(measured)
        if self._fit_scalers(inputs):
            self.spread_ = np.sqrt((np.nan_to_num(changes) ** 2).sum(axis=0) / np.maximum(measured.sum(axis=0), 1))
            self.sampled_, most = min(self.most_rows / max(len(pairs), 1), 1), self.most_rows
        elif self.learner.replays:  # type: ignore[attr-defined]
            most = round(REPLAYED_SHARE * self.most_rows)
        else:
            most = round(self.sampled_ * len(pairs))
        if len(pairs) > most:
            pairs = np.sort(np.random.default_rng([self.learner.seed, len(pairs)]).choice(pairs, most, replace=False))
        rows, leads = np.divmod(pairs, changes.shape[1])
        targets = changes[rows, leads] / np.where(self.spread_ > 0, self.spread_, 1)[leads]
        return self._learn(
            self._table(inputs, rows, leads), targets[:, None], None if weights is None else weights[rows]
        )

    def predict(self, inputs: Inputs) -> Floats:
        shape = len(inputs.origins), len(self.spread_)
        rows, leads = np.divmod(np.arange(shape[0] * shape[1]), shape[1])
        found = self.model_.predict(self._table(inputs, rows, leads))[:, 0]
        return (found.T * self.spread_[leads]).T.reshape(*shape, *found.shape[1:])


class ByLeadGroup(Strategy):
    """For long horizons, in place of a model or an output for each lead: one model for each run of leads."""

    def cost(self, origins: int, leads: int, by_lead: bool) -> float:
        rows = min(origins * leads // LEAD_GROUPS, self.most_rows // 4)
        return LEAD_GROUPS * (self.learner.cost(rows, 1) + rows * 1e-6)

    def fit(self, inputs: Inputs, target: Target) -> Self:
        changes = target.changes(inputs.series.task.steps)
        # Short runs first, where one lead differs most from the next.
        edges = np.unique(np.rint(np.geomspace(1, changes.shape[1] + 1, LEAD_GROUPS + 1)).astype(int) - 1)
        if not hasattr(self, "groups_"):
            self.groups_ = [AcrossLeads(self.learner, self.pca, self.most_rows // 4) for _ in edges[1:]]
        for group, (first, stop) in zip(self.groups_, pairwise(edges), strict=True):
            group.leads = slice(int(first), int(stop))
            group.fit_changes(inputs, changes[:, group.leads], target.weights)
        return self

    def predict(self, inputs: Inputs) -> Floats:
        return np.hstack([group.predict(inputs) for group in self.groups_])


class Recursive(Strategy):
    """A one-step model fed its own forecasts. It reads its own newest values and what is known of the target time."""

    def _table(self, inputs: Inputs, own: Floats, step: int) -> Floats:
        lags = own if self.learner.reads_sequence else np.hstack([own[:, -1:], np.diff(own)])
        return np.hstack([lags, inputs.at_target(np.arange(len(own)), np.full(len(own), step))])

    def fit(self, inputs: Inputs, target: Target) -> Self:
        if self.learner.reads_sequence:
            self.learner, self.pca = copy.copy(self.learner), 1.0
            self.learner.sequence = inputs.own.shape[1]  # type: ignore[attr-defined]
        table = self._table(inputs, inputs.own, 1)
        if not hasattr(self, "scaler_"):
            self.scaler_ = Scaler(self.pca).fit(table)
        return self._learn(self.scaler_.transform(table), target.changes(np.array([1])), target.weights)

    def predict(self, inputs: Inputs) -> Floats:
        task, length = inputs.series.task, inputs.own.shape[1]
        path = np.hstack([inputs.own, np.empty((len(inputs.own), task.last_step))])
        for step in range(1, task.last_step + 1):
            own = path[:, step - 1 : step - 1 + length]
            path[:, length - 1 + step] = (
                own[:, -1] + self.model_.predict(self.scaler_.transform(self._table(inputs, own, step)))[:, 0]
            )
        return path[:, length - 1 + task.steps] - inputs.own[:, -1:]


class Lagged(Strategy):
    """As in the papers: one model from the newest values of what is forecast, and nothing else, to its later values."""

    def fit(self, inputs: Inputs, target: Target) -> Self:
        self.scaler_ = Scaler().fit(inputs.own)
        levels = target.changes(inputs.series.task.steps) + inputs.own[:, -1:]
        self.model_ = Regression(self.learner).fit(self.scaler_.transform(inputs.own), levels, target.weights)
        return self

    def predict(self, inputs: Inputs) -> Floats:
        return (self.model_.predict(self.scaler_.transform(inputs.own)).T - inputs.own[:, -1]).T


class Following(Strategy):
    """For learners that follow one series, and step ahead in their own way."""

    def fit(self, inputs: Inputs, target: Target) -> Self:
        windows = inputs.own[:, -self.learner.history :]
        targets = take(target.path, inputs.origins[:, None] + np.arange(1, inputs.series.task.last_step + 1))
        complete = np.isfinite(targets).all(axis=1)
        samples = Samples(windows[complete], targets[complete], series=target.path)
        self.learner_ = copy.deepcopy(self.learner).fit(samples)
        return self

    def predict(self, inputs: Inputs) -> Floats:
        windows, learner = inputs.own[:, -self.learner.history :], self.learner_
        if isinstance(learner, Chronos) and learner.reads_covariates_:
            parts = np.array_split(np.arange(len(windows)), 1 + windows.size // COVARIATE_VALUES)
            tables = (covariate_windows(inputs.series, inputs.origins[rows], windows.shape[1]) for rows in parts)
            forecast = np.vstack([learner.predict(windows[at], *each) for at, each in zip(parts, tables, strict=True)])
        else:
            forecast = learner.predict(windows)
        return forecast[:, inputs.series.task.steps - 1] - inputs.own[:, -1:]


STRATEGIES: dict[str, type[Strategy]] = {
    "direct": PerLead,
    "pooled": AcrossLeads,
    "multi_output": MultiOutput,
    "recursive": Recursive,
    "lagged": Lagged,
}


def make_strategy(name: str, learner: Learner, pca: float, leads: int = 1, most_rows: int = POOLED_ROWS) -> Strategy:
    kind = Following if learner.follows_series else STRATEGIES[name]
    return (ByLeadGroup if kind in (PerLead, MultiOutput) and leads > MOST_OUTPUTS else kind)(learner, pca, most_rows)
