"""Samplers by name."""

from collections.abc import Callable

from optuna.samplers import BaseSampler, CmaEsSampler, NSGAIISampler, RandomSampler, TPESampler

from wpf_models.errors import SettingError, unknown

SAMPLERS: dict[str, Callable[[int], BaseSampler]] = {
    "tpe": lambda seed: TPESampler(seed=seed, n_startup_trials=8, multivariate=True, group=True, constant_liar=True),
    "random": lambda seed: RandomSampler(seed=seed),
    "nsga2": lambda seed: NSGAIISampler(seed=seed, population_size=12),
    "cmaes": lambda seed: CmaEsSampler(seed=seed, warn_independent_sampling=False),
}
_CAVEATS = {"cmaes": "cmaes steers only the numeric parameters that all trials share; the others are drawn at random."}


def make_sampler(name: str, seed: int) -> BaseSampler:
    if name not in SAMPLERS:
        raise SettingError(unknown("sampler", name, SAMPLERS))
    return SAMPLERS[name](seed % 2**32)


def caveat(name: str) -> str | None:
    """What a user who chooses this sampler should be told."""
    return _CAVEATS.get(name)
