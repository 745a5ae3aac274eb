"""Decomposers: each maps windows (n, length) to components (n, components, length). See docs/decomposition.md."""

import dataclasses
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any, get_args, get_type_hints

import numpy as np

from wpf_models.decompose.base import CausalFilter, Decomposer
from wpf_models.decompose.branches import BranchVMD
from wpf_models.decompose.causal import MODWT, ATrous
from wpf_models.decompose.custom import build_own
from wpf_models.decompose.denoise import DropMode, SSADenoise, WaveletDenoise
from wpf_models.decompose.emd import CEEMD, CEEMDAN, EEMD, EMD, ICEEMDAN
from wpf_models.decompose.ewt import EWT
from wpf_models.decompose.extended import Extended
from wpf_models.decompose.grouped import Grouped
from wpf_models.decompose.lmd import LMD
from wpf_models.decompose.mode_count import AutoEMD, AutoVMD, RecursiveVMD
from wpf_models.decompose.secondary import Secondary
from wpf_models.decompose.ssa import SSA
from wpf_models.decompose.vmd import VMD
from wpf_models.decompose.wavelets import DWT, WaveletPackets
from wpf_models.errors import SettingError, check_known
from wpf_models.imports import is_import_path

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
    "AutoEMD",
    "AutoVMD",
    "BranchVMD",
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
DECOMPOSERS: dict[str, type[Decomposer]] = {
    "vmd": VMD,
    "emd": EMD,
    "eemd": EEMD,
    "ceemd": CEEMD,
    "ceemdan": CEEMDAN,
    "iceemdan": ICEEMDAN,
    "lmd": LMD,
    "ewt": EWT,
    "ssa": SSA,
    "dwt": DWT,
    "packets": WaveletPackets,
    "atrous": ATrous,
    "modwt": MODWT,
    "secondary": Secondary,
    "vmd_auto": AutoVMD,
    "emd_auto": AutoEMD,
    "recursive_vmd": RecursiveVMD,
    "branch_vmd": BranchVMD,
    "drop_mode": DropMode,
    "wavelet_denoise": WaveletDenoise,
    "ssa_denoise": SSADenoise,
    "grouped": Grouped,
    "extended": Extended,
}


def build(description: Mapping[str, Any]) -> Decomposer:
    """Build from, say, `{"name": "secondary", "first": {"name": "ceemdan", "modes": 6}, "second": "dwt"}`.

    An inner decomposer is a description or a bare name; without a name, its keys change the default one. Numbers may
    come as text, as they do from a command line and, for 1e-7, from YAML.

    A name with a dot or a colon is the import path of a `Decomposer` subclass, or of a function that takes one series
    and returns its modes, (modes, length).

    Args:
        description: `name`, a key of `DECOMPOSERS`, and any of that decomposer's parameters.

    Returns:
        The decomposer.

    Raises:
        SettingError: The name or a parameter is unknown, or a value is wrong.

    Examples:
        >>> from wpf_models.decompose import build
        >>> build({"name": "secondary", "first": {"name": "vmd", "modes": 4}, "second": "dwt"}).components
        8
    """
    if not isinstance(description, Mapping) or "name" not in description:
        raise SettingError(f"A decomposer needs a name, as in {{'name': 'vmd', 'modes': 5}}. Got {description!r}.")
    name, given = description["name"], {key: value for key, value in description.items() if key != "name"}
    if is_import_path(name):
        return build_own(name, given)
    check_known("decomposer", DECOMPOSERS, name)
    return _changed(DECOMPOSERS[name](), given)


_type_hints: Callable[[type], dict[str, Any]] = cache(get_type_hints)


def _changed(default: Decomposer, settings: Mapping[str, Any]) -> Decomposer:
    hints = _type_hints(type(default))
    fields = [field.name for field in dataclasses.fields(default)]
    values = {}
    for key, value in settings.items():
        check_known(f"{type(default).__name__} parameter", fields, key)
        values[key] = _value(value, get_args(hints[key]) or (hints[key],), getattr(default, key))
    return dataclasses.replace(default, **values)


def _value(value: Any, types: tuple[Any, ...], default: Any) -> Any:
    """`value` as one of `types` where it can be; the decomposer's own checks name what is wrong with the rest."""
    if isinstance(value, Mapping) and Decomposer in types:
        return build(value) if "name" in value or default is None else _changed(default, value)
    if not isinstance(value, str):
        return value
    if type(None) in types and value.casefold() in ("none", "null"):
        return None
    if Decomposer in types:
        return build({"name": value})
    try:
        return int(value) if int in types else float(value) if float in types else value
    except ValueError:
        return value


def warm_up() -> None:
    """Compile the kernels of VMD and the EMD family, or load them from disk. Call it before starting workers.

    Examples:
        >>> from wpf_models.decompose import warm_up
        >>> warm_up()
    """
    window = np.sin(np.arange(32.0))[None]
    for decomposer in (VMD(2), EMD(2), CEEMDAN(2, trials=2)):
        decomposer.decompose(window)
