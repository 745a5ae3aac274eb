"""Random forests and extra trees, grown by scikit-learn and kept as plain arrays."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from wpf_models.arrays import Floats
from wpf_models.learners.base import Learner, Samples
from wpf_models.learners.parameters import MOST_LAYERS, MOST_ROWS, MOST_STEPS, number
from wpf_models.learners.rows import by_chunks, thin


@dataclass(kw_only=True)
class RandomForest(Learner):
    """Bagged trees, each of which forecasts all outputs."""

    trees: int = number(60, least=1, most=MOST_STEPS)
    depth: int | None = number(None, least=1, most=MOST_LAYERS)
    leaves: int = number(256, least=2, most=MOST_ROWS)
    min_leaf: int = number(5, least=1, most=MOST_ROWS)
    colsample: float = number(0.33, above=0, most=1)  # the share of the features tried at a split
    rows_per_tree: int = number(6000, least=1, most=MOST_ROWS)

    @property
    def libraries(self) -> tuple[str, ...]:
        return ("sklearn",)

    def cost(self, rows: int, outputs: int) -> float:
        return min(rows, self.rows_per_tree) * self.trees * 1.5e-5

    def _forest(self, rows: int, **settings: Any) -> Any:
        from sklearn.ensemble import RandomForestRegressor

        return RandomForestRegressor(max_samples=min(self.rows_per_tree, rows), **settings)

    def fit(self, samples: Samples) -> Self:
        samples = thin(samples, self.trees * self.rows_per_tree)
        targets = samples.targets.astype(np.float64)
        forest = self._forest(
            len(targets),
            n_estimators=self.trees,
            max_depth=self.depth,
            max_leaf_nodes=self.leaves,
            min_samples_leaf=self.min_leaf,
            max_features=float(self.colsample),
            random_state=self.seed % 2**32,
        ).fit(samples.inputs, targets if targets.shape[1] > 1 else targets[:, 0], sample_weight=samples.weights)
        trees = [estimator.tree_ for estimator in forest.estimators_]

        # The leaves of all trees are numbered first, so that only they need values.
        is_leaf = np.concatenate([tree.children_left < 0 for tree in trees])
        order = np.argsort(~is_leaf, kind="stable")
        number_of = np.argsort(order).astype(np.int32)
        starts = np.cumsum([0, *(tree.node_count for tree in trees[:-1])])
        children = np.vstack(
            [np.c_[tree.children_left, tree.children_right] + start for tree, start in zip(trees, starts, strict=True)]
        )
        children[is_leaf] = np.flatnonzero(is_leaf)[:, None]  # a leaf leads to itself
        self.roots_, self.children_ = number_of[starts], number_of[children[order]]
        self.features_ = np.concatenate([tree.feature for tree in trees]).clip(0)[order].astype(np.int32)
        self.thresholds_ = np.concatenate([tree.threshold for tree in trees])[order]
        self.values_ = np.vstack([tree.value[:, :, 0] for tree in trees])[is_leaf].astype(np.float32)
        return self

    def predict(self, inputs: Floats) -> Floats:
        return by_chunks(self._descend, inputs.astype(np.float32, copy=False), 512)  # the trees were split in float32

    def _descend(self, inputs: Floats) -> Floats:
        nodes = np.tile(self.roots_, (len(inputs), 1))
        while (nodes >= len(self.values_)).any():
            right = np.take_along_axis(inputs, self.features_[nodes], axis=1) > self.thresholds_[nodes]
            nodes = self.children_[nodes, right.view(np.int8)]
        return self.values_[nodes].mean(axis=1, dtype=np.float64)


@dataclass(kw_only=True)
class ExtraTrees(RandomForest):
    """Extremely randomised trees, whose thresholds are drawn at random. They are smoother than a forest's."""

    leaves: int = number(1024, least=2, most=MOST_ROWS)
    min_leaf: int = number(3, least=1, most=MOST_ROWS)
    colsample: float = number(0.7, above=0, most=1)
    rows_per_tree: int = number(12_000, least=1, most=MOST_ROWS)

    def cost(self, rows: int, outputs: int) -> float:
        return super().cost(rows, outputs) / 3

    def _forest(self, rows: int, **settings: Any) -> Any:
        from sklearn.ensemble import ExtraTreesRegressor

        sampled = rows > self.rows_per_tree
        return ExtraTreesRegressor(bootstrap=sampled, max_samples=self.rows_per_tree if sampled else None, **settings)
