"""A forecaster with one of its parts removed."""

from collections.abc import Iterator
from dataclasses import asdict

from spaces.build import Description
from wpf_models import decompose
from wpf_models.features import Features
from wpf_models.learners import LEARNERS

Variants = Iterator[tuple[str, Description]]
_OF_A_DECOMPOSITION = ("sampling", "window", "structure", "routing", "recombination", "stacker", "tail", "raw")
_WRAPPERS = {
    "extended": "the extension",
    "grouped": "the grouping",
    "drop_mode": "dropping a mode",
    "ssa_denoise": "denoising",
}
_INPUTS = {
    "memory": ("trailing means", 0),
    "calendar": ("the calendar", False),
    "covariates": ("covariates", False),
    "weather_model": ("the weather model", False),
    "pacf": ("lag selection", False),
    "pca": ("principal components", 1.0),
}


def _simpler_methods(method: Description) -> Variants:
    if method["name"] not in decompose.DECOMPOSERS:
        return
    built = decompose.build(method)

    def inner(key: str) -> Description:
        """As written, or else the default."""
        if (default := getattr(built, key)) is None or key in method:
            return method[key]
        return {"name": next(name for name, kind in decompose.DECOMPOSERS.items() if kind is type(default))} | asdict(
            default
        )

    if isinstance(built, decompose.Secondary):
        yield "the second decomposition", inner("first")
        yield "the first decomposition", inner("second")
    if method["name"] in _WRAPPERS and getattr(built, "inner", None) is not None:
        yield _WRAPPERS[method["name"]], inner("inner")
    if isinstance(built, decompose.RecursiveVMD | decompose.BranchVMD):
        if built.levels > 1:
            yield "the last level", method | {"levels": built.levels - 1}
        if built.threshold < 1:
            yield "the entropy filter", method | {"threshold": 1.0}
    if isinstance(built, decompose.BranchVMD) and built.discard != "nothing":
        yield "discarding noise", method | {"discard": "nothing"}


def _without(description: Description, *keys: str) -> Description:
    return {key: value for key, value in description.items() if key not in keys}


def without_each_part(description: Description) -> Variants:
    """The name of each part that the forecaster has, and the forecaster without it."""
    learners, method = description["learners"], description["method"]
    reads_features = "features" in description and (
        "corrector" in description or description.get("strategy") != "lagged"
    )
    if method:
        plain = _without(description, *_OF_A_DECOMPOSITION) | {"method": None, "learners": learners[-1:]}
        yield "decomposition", plain
        yield from ((part, description | {"method": simpler}) for part, simpler in _simpler_methods(method))
        if description.get("recombination", "sum") != "sum":
            yield "the learnt recombination", _without(description, "stacker") | {"recombination": "sum"}
        if description.get("routing", "shared") != "shared":
            yield "routing", description | {"routing": "shared", "learners": learners[:1]}
        if description.get("raw") and reads_features:
            yield "the raw lags", description | {"raw": False}
    tuned = [each["name"] in LEARNERS and each.get("tuner", "none") != "none" for each in learners]
    if any(tuned):
        untuned = [each | {"tuner": "none"} if was else each for each, was in zip(learners, tuned, strict=True)]
        yield "tuning", description | {"learners": untuned}
    if "corrector" in description:
        yield "the corrector", _without(description, "corrector", "corrector_strategy")
    if description.get("recency"):
        yield "recency weights", description | {"recency": 0.0}
    for key, (part, off) in _INPUTS.items() if reads_features else ():
        if description["features"].get(key, getattr(Features, key)) != off:
            yield part, description | {"features": description["features"] | {key: off}}
