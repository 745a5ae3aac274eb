"""The search algorithms: Optuna's, and population methods of our own that work in any Optuna study."""

from search.samplers.registry import SAMPLERS, caveat, make_sampler
from search.samplers.swarms import DifferentialEvolutionSampler, GreyWolfSampler, ParticleSwarmSampler, WhaleSampler

__all__ = [
    "SAMPLERS",
    "DifferentialEvolutionSampler",
    "GreyWolfSampler",
    "ParticleSwarmSampler",
    "WhaleSampler",
    "caveat",
    "make_sampler",
]
