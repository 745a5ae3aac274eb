"""From a series to the inputs of a learner."""

from wpf_models.features.builder import FeatureBuilder, Features, Inputs

__all__ = ["FeatureBuilder", "Features", "Inputs"]
