"""The learners, by name. Adding one takes a file and a line in `LEARNERS`."""

import dataclasses
import importlib.util
import inspect
from collections.abc import Mapping
from typing import Any

from wpf_models.errors import SettingError, unknown
from wpf_models.imports import is_import_path
from wpf_models.learners.backprop import Backprop
from wpf_models.learners.base import Learner, Samples
from wpf_models.learners.baselines import Climatology, Persistence, SeasonalNaive
from wpf_models.learners.boosted_trees import BoostedTrees, selects_boosted_trees
from wpf_models.learners.boosting import XGBoost
from wpf_models.learners.bpnn import BPNN
from wpf_models.learners.custom import ScikitRegressor, import_learner, scikit_fields
from wpf_models.learners.dbn import DBN
from wpf_models.learners.deep import CNN, GRU, LSTM
from wpf_models.learners.elm import ELM
from wpf_models.learners.feature_machine import FeatureMachine
from wpf_models.learners.forest import ExtraTrees, RandomForest
from wpf_models.learners.isotonic import Isotonic
from wpf_models.learners.kernels import LSSVM, SVR, KernelELM
from wpf_models.learners.library_boosting import CatBoost, LightGBM
from wpf_models.learners.parameters import checked
from wpf_models.learners.pretrained import Chronos
from wpf_models.learners.psf import PSF
from wpf_models.learners.psf_arima import PSFOrARIMA
from wpf_models.learners.ridge import Ridge
from wpf_models.learners.state_space import ARIMA, Kalman

__all__ = ["LEARNERS", "Learner", "Samples", "available", "build", "canonical_name"]

LEARNERS: dict[str, type[Learner]] = {
    "persistence": Persistence,
    "seasonal_naive": SeasonalNaive,
    "climatology": Climatology,
    "arima": ARIMA,
    "kalman": Kalman,
    "psf": PSF,
    "psf_arima": PSFOrARIMA,
    "ridge": Ridge,
    "isotonic": Isotonic,
    "elm": ELM,
    "kelm": KernelELM,
    "rfm": FeatureMachine,
    "lssvm": LSSVM,
    "svr": SVR,
    "bpnn": BPNN,
    "backprop": Backprop,
    "dbn": DBN,
    "random_forest": RandomForest,
    "extra_trees": ExtraTrees,
    "boosted_trees": BoostedTrees,
    "xgboost": XGBoost,
    "lightgbm": LightGBM,
    "catboost": CatBoost,
    "lstm": LSTM,
    "gru": GRU,
    "cnn": CNN,
    "chronos": Chronos,
}


def available(name: str) -> bool:
    """Return False for a learner whose extra is not installed. An unknown name is left for `build` to refuse."""
    extra = getattr(LEARNERS.get(name), "extra", None)
    return extra is None or importlib.util.find_spec(extra[1]) is not None


def canonical_name(description: Mapping[str, Any]) -> str:
    """Return the name of the learner that `build` makes of a valid description."""
    name: str = description["name"]
    return "boosted_trees" if name == "xgboost" and selects_boosted_trees(description) else name


def build(description: Mapping[str, Any]) -> Learner:
    """Return an unfitted learner from its name and parameters, such as `{"name": "ridge", "alpha": 3.0, "seed": 0}`.

    A name with a dot or a colon is the import path of a `Learner` or a scikit-learn regressor: a class or an instance.

    Args:
        description: `name`, and any of that learner's parameters.

    Returns:
        The learner, checked and ready for `fit`.

    Raises:
        SettingError: The name or a parameter is unknown or wrong, the class cannot be imported, or the learner needs
            an extra that is not installed.

    Examples:
        >>> import numpy as np
        >>> from wpf_models.learners import Samples, build
        >>> inputs = np.random.default_rng(0).normal(size=(200, 3))
        >>> learner = build({"name": "ridge", "alpha": 3.0}).fit(Samples(inputs, 2 * inputs[:, :1]))
        >>> learner.predict(inputs[:5]).shape
        (5, 1)
    """
    if not isinstance(description, Mapping) or not isinstance(name := description.get("name"), str):
        raise SettingError(f"A learner needs a name, as in {{'name': 'ridge', 'alpha': 3.0}}; got {description!r}.")
    given = {key: value for key, value in description.items() if key != "name"}
    kind = import_learner(name) if is_import_path(name) else LEARNERS.get(name)
    if kind is None:
        raise SettingError(unknown("learner", name, LEARNERS))
    if not available(name):
        extra, library = kind.extra  # type: ignore[union-attr]
        raise SettingError(
            f"The learner {name!r} needs {library}. Install the extra `{extra}` in wpf's clone: "
            f"pip install '.[{extra}]'."
        )
    held: dict[str, Any] = {}  # values that need no check
    if isinstance(kind, Learner):
        held = {field.name: getattr(kind, field.name) for field in dataclasses.fields(kind) if field.init}
        kind = type(kind)
    elif not (inspect.isclass(kind) and issubclass(kind, Learner)):
        kind, given = ScikitRegressor, scikit_fields(name, kind, given)
        held = {"template": given.pop("template", None)}
    try:
        learner: Learner = kind(**held | checked(name, kind, given))
    except TypeError as error:
        raise SettingError(f"Cannot build the learner {name!r}: {error}.") from error
    learner.check()
    if kind is XGBoost and selects_boosted_trees(given):
        return BoostedTrees(**{key: value for key, value in vars(learner).items() if key != "backend"})
    return learner
