"""A user's own learner or scikit-learn regressor, as a class or an instance."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from wpf_models.arrays import Floats
from wpf_models.errors import SettingError, unknown
from wpf_models.imports import import_named, module_of
from wpf_models.learners.base import Learner, Samples
from wpf_models.levels import GRID, at_levels
from wpf_models.objects import is_object_name, without_digests

# A quantile regressor is fitted once for each of these; the other levels are interpolated.
_LEVELS = np.array([0.05, 0.2, 0.5, 0.8, 0.95])
_QUANTILE_LOSSES = ("quantile", "reg:quantileerror")


def import_learner(path: str) -> Any:
    """Return the class or the instance at `package.module.name` or `package.module:name`."""
    found = import_named(path, "learner")
    if not (hasattr(found, "fit") and hasattr(found, "predict")):
        raise SettingError(_wrong_kind(path))
    return found


def _wrong_kind(path: str) -> str:
    return (
        f"{without_digests(path)!r} cannot be a learner. Name a subclass of wpf_models.learners.Learner or a "
        "scikit-learn regressor."
    )


def scikit_fields(path: str, found: Any, given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the fields of a `ScikitRegressor`. It holds what cannot be imported again from `path`."""
    parameters = {key: value for key, value in given.items() if key != "seed"}
    held = {"template": found} if is_object_name(path) or not inspect.isclass(found) else {}
    return {"seed": given.get("seed", 0), "path": path, "parameters": parameters} | held


def _last_step(regressor: Any) -> tuple[str, Any]:
    """Return the final estimator of any pipelines, and the prefix of its parameters."""
    prefix = ""
    while steps := getattr(regressor, "steps", None):
        prefix, regressor = f"{prefix}{steps[-1][0]}__", steps[-1][1]
    return prefix, regressor


def _level_parameter(regressor: Any) -> str | None:
    """Return the parameter that sets a quantile regressor's level, or None for any other regressor."""
    prefix, last = _last_step(regressor)
    values = last.get_params(deep=False)
    losses = [values[key] for key in ("loss", "objective", "strategy") if key in values]
    if not losses:
        return prefix + "quantile" if "quantile" in values else None
    if not any(isinstance(loss, str) and loss in _QUANTILE_LOSSES for loss in losses):
        return None
    own = "quantile_alpha" if "reg:quantileerror" in losses else "quantile" if "quantile" in values else "alpha"
    return prefix + own


@dataclass(kw_only=True)
class ScikitRegressor(Learner):
    """Adapts a scikit-learn regressor. One that takes a single output is fitted once per output."""

    path: str
    parameters: Mapping[str, Any] = field(default_factory=dict)
    template: Any = field(default=None, compare=False, repr=False)

    @property
    def libraries(self) -> tuple[str, ...]:
        if self.template is None:
            return "sklearn", module_of(self.path).partition(".")[0]
        kind = self.template if inspect.isclass(self.template) else type(_last_step(self.template)[1])
        return "sklearn", kind.__module__.partition(".")[0]

    @property
    def fits_quantiles(self) -> bool:
        """Only an instance does. A class has always been fitted at the one level that its parameters give."""
        if self.template is None or inspect.isclass(self.template):
            return False
        if "_fits_quantiles" not in vars(self):
            self._fits_quantiles = _level_parameter(self._regressor()) is not None
        return self._fits_quantiles

    @property
    def one_output(self) -> bool:
        return self.fits_quantiles

    def check(self) -> None:
        self._regressor()

    def cost(self, rows: int, outputs: int) -> float:
        return super().cost(rows, outputs) * (len(_LEVELS) if self.fits_quantiles else 1)

    def fit(self, samples: Samples) -> Self:
        from sklearn.utils import get_tags
        from sklearn.utils.validation import has_fit_parameter

        regressor = self._regressor()
        prefix, last = _last_step(regressor)
        weighted = samples.weights is not None and has_fit_parameter(last, "sample_weight")
        tags = get_tags(last).target_tags
        together = tags.multi_output and (samples.targets.shape[1] > 1 or not tags.single_output)
        levels: list[dict[str, float]] = [{}]
        if self.fits_quantiles:
            together, levels = False, [{str(_level_parameter(regressor)): float(level)} for level in _LEVELS]
        self.regressors_ = []
        for targets in [samples.targets] if together else samples.targets.T:
            for level in levels:
                # Copies, because a regressor may be told to work in place.
                weights = {f"{prefix}sample_weight": np.array(samples.weights, dtype=np.float64)} if weighted else {}
                regressor = self._regressor().set_params(**level) if level else self._regressor()
                regressor.fit(samples.inputs.astype(np.float64), targets.astype(np.float64), **weights)
                self.regressors_.append(regressor)
        self.outputs_ = samples.targets.shape[1]
        return self

    def predict(self, inputs: Floats) -> Floats:
        if not len(inputs):
            return np.empty((0, self.outputs_ * (len(GRID) if self.fits_quantiles else 1)))
        columns = [regressor.predict(inputs.astype(np.float64)) for regressor in self.regressors_]
        output = np.column_stack(columns).astype(np.float64)
        if self.fits_quantiles:
            quantiles = np.sort(output.reshape(len(inputs), self.outputs_, len(_LEVELS)))
            return at_levels(quantiles, GRID, _LEVELS).reshape(len(inputs), -1)
        return output

    def _regressor(self) -> Any:
        from sklearn.base import BaseEstimator, clone, is_regressor

        found, name = import_learner(self.path) if self.template is None else self.template, without_digests(self.path)
        is_class = inspect.isclass(found)
        if not issubclass(found if is_class else type(found), BaseEstimator):
            raise SettingError(_wrong_kind(self.path))
        signature = inspect.signature(found if is_class else type(found)).parameters
        accepted = signature if is_class else found.get_params()
        takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in signature.values())
        for key in self.parameters:
            if key not in accepted and not takes_any:
                raise SettingError(unknown(f"{name} parameter", key, accepted))
        try:
            regressor = found(**self.parameters) if is_class else clone(found).set_params(**self.parameters)
            for part in (regressor, *regressor.get_params().values()):
                if hasattr(part, "_parameter_constraints") and not inspect.isclass(part):
                    part._validate_params()  # scikit-learn itself would wait for the first fit
        except (TypeError, ValueError, RuntimeError) as error:
            raise SettingError(f"Mend the parameters of {name}: {error}") from error
        if not is_regressor(regressor):
            raise SettingError(_wrong_kind(self.path))
        values = regressor.get_params(deep=not is_class)
        seeds = [key for key in values if key.rpartition("__")[2] == "random_state"]
        unseeded = [key for key in seeds if (self.parameters if is_class else values).get(key) is None]
        if unseeded:
            regressor.set_params(**dict.fromkeys(unseeded, self.seed % 2**32))
        return regressor
