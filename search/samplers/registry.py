"""Samplers by name."""

import warnings
from collections.abc import Callable
from functools import partial

from optuna.exceptions import ExperimentalWarning
from optuna.samplers import BaseSampler, BruteForceSampler, RandomSampler, TPESampler

from search.samplers.builtin import Resumable
from search.samplers.evolution import CmaEsSampler, NSGAIISampler
from search.samplers.members import MemberSampler
from search.samplers.swarms import DifferentialEvolutionSampler, GreyWolfSampler, ParticleSwarmSampler, WhaleSampler
from wpf_models.errors import SettingError, check_known

# Each is called with the keyword `seed`.
SAMPLERS: dict[str, Callable[..., BaseSampler]] = {
    "auto": MemberSampler,
    "tpe": partial(Resumable, TPESampler),
    "random": partial(Resumable, RandomSampler),
    "nsga2": NSGAIISampler,
    "cmaes": CmaEsSampler,
    "gwo": GreyWolfSampler,
    "pso": ParticleSwarmSampler,
    "de": DifferentialEvolutionSampler,
    "woa": WhaleSampler,
}
GRID = "grid"  # it is not among those, as it takes no continuous range
_CAVEATS = {"cmaes": "cmaes adapts numeric parameters only; choices are inherited from the best trials."}


def make_sampler(name: str, seed: int, objectives: int = 1) -> BaseSampler:
    """Return a sampler for one study, new or resumed, with that many objectives.

    Args:
        name: A key of `SAMPLERS`, or "grid".
        seed: Of its suggestions.
        objectives: How many the study has.

    Returns:
        An Optuna sampler.

    Raises:
        SettingError: The name is unknown, or the sampler takes one objective only.
    """
    check_known("sampler", (*SAMPLERS, GRID), name)
    if name == "cmaes" and objectives > 1:
        raise SettingError("The sampler cmaes takes one objective only. Use nsga2 or tpe for several.")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ExperimentalWarning)  # the user chose a name of ours, not Optuna's class
        return (BruteForceSampler if name == GRID else SAMPLERS[name])(seed=seed % 2**32)


def caveat(name: str) -> str | None:
    """Return what a user who chooses the sampler `name` should be told, if anything."""
    return _CAVEATS.get(name)
