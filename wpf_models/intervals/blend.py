"""The mean of two tables and the quantile networks. The folds are too few to tell reliably which of them is best."""

import numpy as np

from wpf_models.arrays import Floats
from wpf_models.intervals.base import Errors, Method, State
from wpf_models.intervals.networks import QUANTILE
from wpf_models.intervals.tables import CONFORMAL, PARAMETRIC

NETWORK_SHARE = 1 / 3


def _fit(errors: Errors, rng: np.random.Generator) -> State:
    state = QUANTILE.fit(errors, rng)  # which holds the conformal table
    return state | {"tables": (state["table"] + PARAMETRIC.fit(errors, rng)["table"]) / 2}


def _predict(state: State, inputs: Floats) -> Floats:
    tables = CONFORMAL.predict({"table": state["tables"]}, inputs)
    return NETWORK_SHARE * QUANTILE.predict(state, inputs) + (1 - NETWORK_SHARE) * tables


BLEND = Method(_fit, _predict, head_start=0.005)
