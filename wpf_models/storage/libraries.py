"""Which libraries a model or a forecaster's config runs, and their installed versions.

A part that calls a library beyond `CORE` lists its import name in an attribute `libraries`.
"""

import platform
from functools import cache
from importlib import metadata

from wpf_models.version import VERSION

CORE = ("numpy", "pandas", "scipy")
# The distributions that provide an import name. Others are looked up, which is slower.
DISTRIBUTIONS = {
    "pywt": ("PyWavelets",),
    "sklearn": ("scikit-learn",),
    "xgboost": ("xgboost", "xgboost-cpu"),
    "PyEMD": ("EMD-signal",),
    "chronos": ("chronos-forecasting",),
} | {
    name: (name,)
    for name in (
        *CORE,
        "numba",
        "statsmodels",
        "torch",
        "vmdpy",
        "niapy",
        "cmaes",
        "optuna",
        "ray",
        "lightgbm",
        "catboost",
    )
}


def libraries_of(value: object) -> set[str]:
    """Return the `libraries` of `value` and of all wpf objects inside it."""
    libraries: set[str] = set()
    waiting, seen = [value], set()
    while waiting:
        if id(part := waiting.pop()) in seen:
            continue
        seen.add(id(part))
        if isinstance(part, dict | list | tuple):
            waiting.extend(part.values() if isinstance(part, dict) else part)
        elif any(base.__module__.startswith("wpf_models.") for base in type(part).__mro__):
            libraries.update(getattr(part, "libraries", ()))
            waiting.extend(getattr(part, "__dict__", {}).values())
    return libraries


def versions(*libraries: str) -> dict[str, str]:
    """Return the versions of wpf, Python, `CORE` and the libraries with these import names, by distribution."""
    others = sorted((name for library in set(libraries) for name in _distributions(library)), key=str.casefold)
    return {name: version for name in ("wpf", "python", *CORE, *others) if (version := installed(name))}


@cache
def _distributions(library: str) -> tuple[str, ...]:
    return DISTRIBUTIONS.get(library) or tuple(metadata.packages_distributions().get(library, ()))


@cache
def installed(distribution: str) -> str | None:
    """Return the version of a distribution, or None if it is absent."""
    own = {"wpf": VERSION, "python": platform.python_version()}
    try:
        return own.get(distribution) or metadata.version(distribution)
    except metadata.PackageNotFoundError:
        return None
