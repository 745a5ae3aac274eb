"""Boosted trees by LightGBM and CatBoost, which the extra `boosting` installs."""

import tempfile
import zlib
from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np

from wpf_models.arrays import Floats
from wpf_models.learners.base import Learner, Samples
from wpf_models.learners.parameters import MOST_ROWS, MOST_STEPS, choice, number
from wpf_models.learners.rows import target_mean, thin, varying


@dataclass(kw_only=True)
class _LibraryBoosting(Learner):
    """A model for each output, on one thread, stored in the library's own format."""

    extra: ClassVar[tuple[str, str]]

    trees: int = number(150, least=1, most=MOST_STEPS)
    learning_rate: float = number(0.05, above=0, most=1)
    colsample: float = number(0.4, above=0, most=1)
    reg_lambda: float = number(10.0, least=0)
    loss: str = choice("squared", ("squared", "absolute"))
    max_rows: int = number(100_000, least=1, most=MOST_ROWS)

    @property
    def libraries(self) -> tuple[str, ...]:
        return (self.extra[1],)

    def cost(self, rows: int, outputs: int) -> float:
        return (min(rows, self.max_rows) * 2e-7 + 1e-3) * outputs * self.trees

    def fit(self, samples: Samples) -> Self:
        samples = thin(samples, self.max_rows)
        self.offset_, learns = target_mean(samples), varying(samples.inputs).any()
        # CatBoost refuses constant inputs and targets, from which there is nothing to learn anyway.
        self.models_ = [
            zlib.compress(self._train(samples, target), level=1) if learns and np.ptp(target) else None
            for target in (samples.targets - self.offset_).T
        ]
        self.__dict__.pop("_loaded", None)
        return self

    def predict(self, inputs: Floats) -> Floats:
        rows = np.ascontiguousarray(inputs, np.float32)
        changes = [np.zeros(len(rows)) if model is None else self._predict(model, rows) for model in self._loaded]
        return np.column_stack(changes) + self.offset_

    @cached_property
    def _loaded(self) -> list[Any]:
        return [stored and self._load(zlib.decompress(stored)) for stored in self.models_]

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "_loaded"}

    @abstractmethod
    def _train(self, samples: Samples, target: Floats) -> bytes: ...

    @abstractmethod
    def _load(self, stored: bytes) -> Any: ...

    @abstractmethod
    def _predict(self, model: Any, inputs: Floats) -> Floats: ...


@dataclass(kw_only=True)
class LightGBM(_LibraryBoosting):
    """Trees grown leaf by leaf by the LightGBM library."""

    extra: ClassVar[tuple[str, str]] = ("boosting", "lightgbm")

    leaves: int = number(31, least=2, most=131_072)
    min_leaf: int = number(50, least=1, most=MOST_ROWS)
    subsample: float = number(0.7, above=0, most=1)

    def _train(self, samples: Samples, target: Floats) -> bytes:
        import lightgbm

        settings = {
            "objective": "l2" if self.loss == "squared" else "l1",
            "learning_rate": self.learning_rate,
            "num_leaves": self.leaves,
            "min_data_in_leaf": self.min_leaf,
            "feature_fraction": self.colsample,
            "bagging_fraction": self.subsample,
            "bagging_freq": 1,
            "lambda_l2": self.reg_lambda,
            "max_bin": 63,
            "feature_pre_filter": False,
            "force_col_wise": True,  # otherwise it chooses by timing
            "deterministic": True,
            "seed": self.seed % 2**31,
            "num_threads": 1,
            "verbosity": -1,
        }
        rows = lightgbm.Dataset(np.ascontiguousarray(samples.inputs, np.float32), target, weight=samples.weights)
        return str(lightgbm.train(settings, rows, self.trees).model_to_string()).encode()

    def _load(self, stored: bytes) -> Any:
        import lightgbm

        return lightgbm.Booster(model_str=stored.decode())

    def _predict(self, model: Any, inputs: Floats) -> Floats:
        return np.asarray(model.predict(inputs, num_threads=1))


@dataclass(kw_only=True)
class CatBoost(_LibraryBoosting):
    """Symmetric trees grown by the CatBoost library."""

    extra: ClassVar[tuple[str, str]] = ("boosting", "catboost")

    depth: int = number(6, least=1, most=16)

    def _train(self, samples: Samples, target: Floats) -> bytes:
        import catboost

        model = catboost.CatBoostRegressor(
            loss_function="RMSE" if self.loss == "squared" else "MAE",
            iterations=self.trees,
            learning_rate=self.learning_rate,
            depth=self.depth,
            rsm=self.colsample,
            l2_leaf_reg=self.reg_lambda,
            border_count=63,
            bootstrap_type="MVS" if len(target) >= 100 else "No",
            random_seed=self.seed % 2**31,
            thread_count=1,
            allow_writing_files=False,
            logging_level="Silent",
        ).fit(np.ascontiguousarray(samples.inputs, np.float32), target, sample_weight=samples.weights)
        with tempfile.TemporaryDirectory() as folder:  # the library writes a model only to a file
            model.save_model(path := str(Path(folder, "model.cbm")))
            return Path(path).read_bytes()

    def _load(self, stored: bytes) -> Any:
        import catboost

        return catboost.CatBoostRegressor().load_model(blob=stored)

    def _predict(self, model: Any, inputs: Floats) -> Floats:
        return np.asarray(model.predict(inputs, thread_count=1))
