"""Decomposers: each maps windows (n, length) to components (n, components, length). See docs/decomposition.md."""

import numpy as np

from wpf_models.decompose.base import CausalFilter, Decomposer
from wpf_models.decompose.causal import MODWT, ATrous
from wpf_models.decompose.emd import CEEMD, CEEMDAN, EEMD, EMD, ICEEMDAN
from wpf_models.decompose.registry import DECOMPOSERS, build
from wpf_models.decompose.vmd import VMD
from wpf_models.decompose.wavelets import DWT, WaveletPackets

__all__ = [
    "CEEMD",
    "CEEMDAN",
    "DECOMPOSERS",
    "DWT",
    "EEMD",
    "EMD",
    "ICEEMDAN",
    "MODWT",
    "VMD",
    "ATrous",
    "CausalFilter",
    "Decomposer",
    "WaveletPackets",
    "build",
    "warm_up",
]


def warm_up() -> None:
    """Compile the kernels of VMD and the EMD family, or load them from disk. Call it before starting workers."""
    window = np.sin(np.arange(32.0))[None]
    for decomposer in (VMD(2), EMD(2), CEEMDAN(2, trials=2)):
        decomposer.decompose(window)
