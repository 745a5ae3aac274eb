"""Compiling hot loops. Importing this module imports numba, so its users import their kernels only when they run.

Numba notices a change only in a kernel's own file: a kernel calls nothing from another module.
"""

import os
import stat
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np

from wpf_models.arrays import Floats


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on the first call, and keep the machine code on disk."""
    return _cached(function, fastmath={"contract"})


def summing_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """A kernel whose sums may be reordered into vector lanes.

    Its loops must work on rows of one `workspace`. Whether the vector or the scalar loop runs depends on the distance
    between arrays, and the two round differently.
    """
    return _cached(function, fastmath={"contract", "reassoc", "nsz"})


def workspace(rows: int, length: int) -> Floats:
    """Zeros in rows of at least `length`, each starting on a cache line and well clear of the one before."""
    width = -(-length // 8) * 8 + 72
    memory = np.zeros(rows * width + 8)
    start = -memory.ctypes.data % 64 // 8
    return memory[start : start + rows * width].reshape(rows, width)


def _cached(function: Callable[..., Any], fastmath: set[str]) -> Callable[..., Any]:
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": fastmath}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # neither the package's folder nor the user's cache folder can be written
        pass
    config: Any = numba.config
    configured = config.CACHE_DIR
    try:
        config.CACHE_DIR = str(_private_folder())
        return numba.njit(cache=True, **options)(function)
    except (OSError, RuntimeError):
        warnings.warn(
            "No folder can hold the compiled kernels, so every process compiles them again. "
            "Set NUMBA_CACHE_DIR to a folder that can be written.",
            stacklevel=1,
        )
        return numba.njit(**options)(function)
    finally:
        config.CACHE_DIR = configured


def _private_folder() -> Path:
    """A temporary folder that only this user can write, since what it holds gets run."""
    user = os.getuid() if hasattr(os, "getuid") else None  # on Windows the temporary folder is the user's own
    folder = Path(tempfile.gettempdir()) / f"wpf-kernels-{user}"
    folder.mkdir(mode=0o700, exist_ok=True)
    found = folder.lstat()
    if user is not None and (not stat.S_ISDIR(found.st_mode) or found.st_uid != user or found.st_mode & 0o022):
        raise PermissionError(f"{folder} is not private")
    return folder
