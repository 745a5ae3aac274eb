"""Build a forecaster's config, and its label, from a description."""

import re
from typing import Any

from wpf_models import decompose, learners
from wpf_models.features import Features, WeatherInputs
from wpf_models.forecaster.config import LISTED, Config, ForecasterConfig, WeatherConfig
from wpf_models.forecaster.sampling import SAMPLINGS
from wpf_models.objects import without_digests

Description = dict[str, Any]
"""One forecaster in builtins. Run folders store these, so keys keep their meaning."""

_SEEDS_APART = 1_009
_AS_THEY_ARE = (
    "window",
    "tail",
    "raw",
    "structure",
    "routing",
    "recombination",
    "strategy",
    "corrector_strategy",
    "checked",
    "transform",
)
_COMMON = ("recency", "pooled", "median")
_PARTS = ("family", "method", "sampling", "learners", "stacker", "corrector", "features", "inputs")
DESCRIPTION_KEYS = (*_PARTS, *_AS_THEY_ARE, *_COMMON)


def build_config(description: Description, seed: int = 0) -> Config:
    """Build a description. Forecasters of one seed share their random numbers, which makes comparisons less noisy."""

    def learner(written: Description | None, position: int = 0) -> Any:
        return written and learners.build({"seed": _SEEDS_APART * seed % 2**31 + position, **written})

    common = {key: description[key] for key in _COMMON if key in description}
    if description.get("family") == "weather":
        return WeatherConfig(
            learner=learner(description["learners"][0]),
            inputs=WeatherInputs.of(description.get("inputs", {})),
            **common,
        )
    return ForecasterConfig(
        decomposer=description["method"] and decompose.build(description["method"]),
        sampling=SAMPLINGS[description.get("sampling", "sliding")],
        learners=tuple(learner(written, position) for position, written in enumerate(description["learners"])),
        stacker=learner(description.get("stacker")),
        corrector=learner(description.get("corrector")),
        features=Features.of(description.get("features", {})),
        **common,
        **{key: description[key] for key in _AS_THEY_ARE if key in description},
    )


def uses_gpu(config: Config) -> bool:
    if isinstance(config, WeatherConfig):
        return config.learner.uses_gpu
    return any(learner and learner.uses_gpu for learner in (*config.learners, config.stacker, config.corrector))


def method_label(method: Description) -> str:
    details = [str(method[key]) for key in ("modes", "level", "wavelet") if key in method]
    details += [method_label(value) for value in method.values() if isinstance(value, dict) and "name" in value]
    return without_digests(method["name"]) + (f"({', '.join(details)})" if details else "")


def learner_name(learner: Description) -> str:
    name = without_digests(learners.canonical_name(learner))
    return f"quantile {name}" if learner.get("loss") == "quantile" and name in learners.LEARNERS else name


def parameter_prefix(role: str) -> str:
    """Return what precedes a learner's name in its parameters' paths: "c0." for "c0.learner", "" for "learner"."""
    return role.removesuffix("learner") if re.fullmatch(r"(c\d+\.)?learner", role) else f"{role}."


def with_canonical_names(parameters: dict[str, Any]) -> dict[str, Any]:
    """Return a trial's parameters, with `boosted_trees` in each role where `xgboost` is a spelling of it."""

    def name(role: str) -> str:
        prefix = f"{parameter_prefix(role)}xgboost."
        own = {path.removeprefix(prefix): value for path, value in parameters.items() if path.startswith(prefix)}
        return learners.canonical_name(own | {"name": "xgboost"})

    return {path: name(path) if value == "xgboost" else value for path, value in parameters.items()}


def learner_label(description: Description) -> str:
    """Return the learners in their order, or one name if all have it."""
    names = list(map(learner_name, description["learners"]))
    return "/".join(names) if len(set(names)) > 1 else names[0]


def kind_of(description: Description) -> str:
    """Return a label without the decomposition and without repeated learners, which similar forecasters share."""
    distinct = {learner_name(learner): learner for learner in description["learners"]}
    return label(description | {"method": None, "learners": list(distinct.values())})


def label(description: Description) -> str:
    """Return a short name, such as "vmd(4) → ridge each + boosted_trees"."""
    words = ["weather", "→"] if description.get("family") == "weather" else []
    if description["method"]:
        sampling = description.get("sampling", "sliding")
        words += [method_label(description["method"]), *([sampling] if sampling != "sliding" else []), "→"]
    if (strategy := description.get("strategy", "direct")) != "direct":
        words.append(strategy.replace("_", "-"))
    words.append(learner_label(description))
    if description.get("structure") == "per_component":
        words.append("slowest first" if description.get("routing") == LISTED else "each")
    if corrector := description.get("corrector"):
        words += ["+", learner_name(corrector)]
    return " ".join(words) + (", all sites" if description.get("pooled") else "")
