"""Decomposers: each maps windows (n, length) to components (n, components, length). See docs/decomposition.md."""

import numpy as np

from wpf_models.decompose.base import CausalFilter, Decomposer
from wpf_models.decompose.causal import MODWT, ATrous
from wpf_models.decompose.denoise import DropMode, SSADenoise, WaveletDenoise
from wpf_models.decompose.emd import CEEMD, CEEMDAN, EEMD, EMD, ICEEMDAN
from wpf_models.decompose.ewt import EWT
from wpf_models.decompose.extended import Extended
from wpf_models.decompose.grouped import Grouped
from wpf_models.decompose.lmd import LMD
from wpf_models.decompose.mode_count import AutoVMD, RecursiveVMD
from wpf_models.decompose.registry import DECOMPOSERS, build
from wpf_models.decompose.secondary import Secondary
from wpf_models.decompose.ssa import SSA
from wpf_models.decompose.vmd import VMD
from wpf_models.decompose.wavelets import DWT, WaveletPackets

__all__ = [
    "CEEMD",
    "CEEMDAN",
    "DECOMPOSERS",
    "DWT",
    "EEMD",
    "EMD",
    "EWT",
    "ICEEMDAN",
    "LMD",
    "MODWT",
    "SSA",
    "VMD",
    "ATrous",
    "AutoVMD",
    "CausalFilter",
    "Decomposer",
    "DropMode",
    "Extended",
    "Grouped",
    "RecursiveVMD",
    "SSADenoise",
    "Secondary",
    "WaveletDenoise",
    "WaveletPackets",
    "build",
    "warm_up",
]


def warm_up() -> None:
    """Compile the kernels of VMD and the EMD family, or load them from disk. Call it before starting workers."""
    window = np.sin(np.arange(32.0))[None]
    for decomposer in (VMD(2), EMD(2), CEEMDAN(2, trials=2)):
        decomposer.decompose(window)
