"""From a series to the inputs of a learner."""

from wpf_models.features.builder import FeatureBuilder, Features, Inputs, PooledInputs

__all__ = ["FeatureBuilder", "Features", "Inputs", "PooledInputs"]
