"""The search algorithms: Optuna's, and population methods of our own that work in any Optuna study."""

from search.samplers.registry import SAMPLERS, caveat, make_sampler

__all__ = ["SAMPLERS", "caveat", "make_sampler"]
