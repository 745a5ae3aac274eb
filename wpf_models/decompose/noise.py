"""The white noise of the noise-assisted methods, and its modes. Both depend on seed, length and trials alone."""

import threading
from collections import OrderedDict

import numpy as np

from wpf_models.arrays import Floats

MAX_SIFTS = 200
_CACHE_BYTES = 128 * 2**20
_stages: OrderedDict[tuple[int, ...], tuple[Floats, Floats]] = OrderedDict()
_lock = threading.RLock()


def noise_mode(seed: int, length: int, trials: int, number: int, sifts: int = MAX_SIFTS) -> Floats:
    """Mode `number` of each trial's noise, (trials, length); number 0 is the noise itself. Shared: do not change it."""
    with _lock:
        return _stage(seed, length, trials, number, sifts)[0]


def _stage(seed: int, length: int, trials: int, number: int, sifts: int) -> tuple[Floats, Floats]:
    """The mode and the residue after it. A long series' stages pass through the cache one at a time."""
    from wpf_models.decompose.kernels.sifting import mean_modes

    key = (seed, length, trials, number, sifts)
    if key not in _stages:
        if number == 0:
            # RandomState's stream is frozen across numpy releases, and it is the one EMD-signal draws from.
            white = np.random.RandomState(seed).normal(size=(trials, length))
            _stages[key] = white, white
        else:
            residue = _stage(seed, length, trials, number - 1, sifts)[1]
            mode = np.zeros((trials, 1, length))
            mean_modes(residue, np.zeros((1, length)), np.zeros(trials), 1, sifts, mode, np.empty(trials, bool))
            _stages[key] = mode[:, 0], residue - mode[:, 0]
        while len(_stages) > 1 and sum(2 * mode.nbytes for mode, _ in _stages.values()) > _CACHE_BYTES:
            _stages.popitem(last=False)
    _stages.move_to_end(key)
    return _stages[key]
