"""A contender's parameters and inputs in words, in enough detail to repeat it."""

import dataclasses
from collections import Counter
from collections.abc import Iterable
from typing import Any

from search.study.contenders import Contender, Forecaster, Function, Pipeline, Search
from spaces.build import Description, build_config, learner_name, method_label
from wpf_models.features.table import group_of
from wpf_models.forecaster.config import LISTED, ForecasterConfig

_HIDDEN = ("seed", "path", "template", "function")
_ROUTED = {
    LISTED: "by component, slowest first, the last for all further ones",
    "separate": "by component, fastest first",
    "kpss": "for stationary and for other components",
}


def _value(value: Any) -> str:
    if dataclasses.is_dataclass(value):
        return _part(type(value).__name__, value)
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def _part(name: str, part: Any) -> str:
    """Return the name with every parameter, defaults included."""
    values = {each.name: getattr(part, each.name) for each in dataclasses.fields(part) if each.name not in _HIDDEN}
    values |= dict(values.pop("parameters", ()))
    shown = [f"{key}={_value(value)}" for key, value in values.items() if value is not None]
    if (template := getattr(part, "template", None)) is not None:
        shown.insert(0, " ".join(repr(template).split()))
    return f"{name}({', '.join(shown)})" if shown else name


def _forecaster(description: Description) -> str:
    config = build_config(description)
    if not isinstance(config, ForecasterConfig):
        return f"weather to power by {_part(learner_name(description['learners'][0]), config.learner)}"
    words = []
    if config.decomposer is not None:
        words.append(_part(method_label({"name": description["method"]["name"]}), config.decomposer))
        words += [f"{key} {description[key]}" for key in ("window", "sampling", "structure") if key in description]
    learners = ", ".join(map(_part, map(learner_name, description["learners"]), config.learners))
    words.append(f"learners {_ROUTED[config.routing]}: {learners}" if len(config.learners) > 1 else learners)
    words += [f"{key} {description[key]}" for key in ("strategy", "transform", "recombination") if key in description]
    words += [f"recency {config.recency:.4g}"] * bool(config.recency)
    for role in filter(description.get, ("stacker", "corrector")):
        words.append(f"{role} {_part(learner_name(description[role]), getattr(config, role))}")
    return "; ".join(words)


def parameters_of(contender: Contender) -> str:
    method = contender.method
    if not isinstance(method, Pipeline):
        return str(method) if isinstance(method, Search | Function) else ""
    members: tuple[Forecaster, ...] = method.members
    texts = [_forecaster(member.description) for member in members]
    return texts[0] if len(texts) == 1 else " ".join(f"Member {k}: {text}." for k, text in enumerate(texts, 1))


def inputs_text(columns: Iterable[str]) -> str:
    """Return each group of features with its number of columns, such as "lags (6), clock (4)"."""
    return ", ".join(f"{group} ({count})" for group, count in Counter(map(group_of, dict.fromkeys(columns))).items())
