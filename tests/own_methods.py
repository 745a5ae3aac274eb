"""Decomposers, learners and forecasting functions that a researcher might bring to a study."""

from dataclasses import dataclass

import numpy as np

from wpf_models.learners.ridge import Ridge


def smooth(series, width):
    """A centred mean, which leaks when it is taken of the whole series."""
    slow = np.convolve(np.pad(series, width, mode="edge"), np.ones(2 * width + 1) / (2 * width + 1), "valid")
    return [series - slow, slow]


def halves(series):
    return [series / 2] * (1 + (series[-1] > 100))


def misshapen(series):
    return [series[1:]]


def shrink(series, origin, horizon, share=0.1):
    return np.full(horizon, (1 - share) * series[origin] + share * series[: origin + 1].mean())


def peek(series, origin, horizon):
    return 0.7 * series[origin + 1 : origin + 1 + horizon] + 0.3 * series[origin]


def peek_once(series, origin, horizon, at):
    return series[origin + 1 : origin + 1 + horizon] if origin == at else np.full(horizon, series[origin])


def broken(series, origin):
    raise ArithmeticError("no <luck>")


@dataclass(kw_only=True)
class ReadsTheNextRow(Ridge):
    def predict(self, inputs):
        return super().predict(np.roll(inputs, -1, axis=0))


def gust_factor(table):
    return table.power.rolling(24, min_periods=1).max() / (table.power.abs() + 100)
