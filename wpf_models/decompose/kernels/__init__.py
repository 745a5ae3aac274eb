"""The hot loops. Importing this package imports numba, so decomposers import it only when they run.

Numba notices a change only in a kernel's own file: a kernel calls nothing from another module.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from wpf_models.arrays import Floats
from wpf_models.compiling import compiled


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on the first call, and keep the machine code on disk."""
    return compiled(function, fastmath={"contract"})


def summing_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """A kernel whose sums may be reordered into vector lanes.

    Its loops must work on rows of one `workspace`. Whether the vector or the scalar loop runs depends on the distance
    between arrays, and the two round differently.
    """
    return compiled(function, fastmath={"contract", "reassoc", "nsz"})


def workspace(rows: int, length: int) -> Floats:
    """Zeros in rows of at least `length`, each starting on a cache line and well clear of the one before."""
    width = -(-length // 8) * 8 + 72
    memory = np.zeros(rows * width + 8)
    start = -memory.ctypes.data % 64 // 8
    return memory[start : start + rows * width].reshape(rows, width)
