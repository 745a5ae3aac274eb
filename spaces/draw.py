"""Walking a space to one forecaster. What makes no sense beside earlier choices is not offered."""

import json
import math
import random
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any

from spaces.build import Description, build_config
from spaces.nodes import Choice, Chooser, Named, Node, Range
from wpf_models import decompose, learners
from wpf_models.errors import SettingError
from wpf_models.features import Features, WeatherInputs
from wpf_models.forecaster.config import (
    LISTED,
    Config,
    ForecasterConfig,
    allowed_samplings,
    allowed_strategies,
    allowed_structures,
    allowed_transforms,
)

MOST_SEPARATE = 9  # components with a learner of their own; the last serves any further ones


class Infeasible(SettingError):
    """The choices made so far leave no forecaster."""


@dataclass(frozen=True)
class Draw:
    description: Description
    parameters: dict[str, Any]  # by path, pinned ones included: a portfolio entry that gives this forecaster
    sampled: dict[str, Any]  # by the names that a sampler saw
    config: Config = field(compare=False, repr=False)

    @cached_property
    def key(self) -> str:
        return json.dumps(self.description, sort_keys=True)


def draw_like(wanted: Mapping[str, Any]) -> Chooser:
    """Return a chooser that picks what is nearest to `wanted`, or else to each parameter's usual value."""
    return lambda name, options, path, usual: options.nearest(wanted.get(path, usual))


def draw_random(rng: random.Random) -> Chooser:
    def choose(name: str, options: Choice | Range, path: str, usual: Any) -> Any:
        if isinstance(options, Choice):
            return rng.choice(options.labels)
        if options.step:
            return options.nearest(rng.uniform(options.low - options.step / 2, options.high + options.step / 2))
        if options.log:
            return options.nearest(math.exp(rng.uniform(math.log(options.low), math.log(options.high))))
        return rng.randint(int(options.low), int(options.high)) if options.whole else rng.uniform(*options.values)

    return choose


class _Walk:
    def __init__(self, nodes: Mapping[str, Node], choose: Chooser) -> None:
        self.nodes, self.choose = nodes, choose
        self.parameters: dict[str, Any] = {}
        self.sampled: dict[str, Any] = {}
        self.pooled = False
        self.quantiles = True  # whether the learner being chosen may fit quantiles

    def value(self, path: str, node: Node, usual: Any = None, allowed: Callable[[Any], bool] | None = None) -> Any:
        name = path
        if isinstance(node, Named):
            node = node.names
        if allowed is not None and isinstance(node, Choice):
            kept = [allowed(value) for value in node.values]
            if not any(kept):
                raise Infeasible(f"No {path} among {list(node.values)} goes with {self.parameters}.")
            if not all(kept):
                # To a sampler, other options make another parameter.
                name += f"@{sum(keep << bit for bit, keep in enumerate(kept)):x}"
                node = Choice(tuple(value for value, keep in zip(node.values, kept, strict=True) if keep))
        if isinstance(node, Choice) and len(node.values) == 1:
            label = node.labels[0]
        else:
            label = self.sampled[name] = self.choose(name, node, path, usual)
        self.parameters[path] = label
        return node.values[node.labels.index(label)] if isinstance(node, Choice) else label

    def setting(self, key: str, among: Iterable[Any] | None = None) -> Any:
        usual = getattr(ForecasterConfig, key, None)
        return self.value(key, self.nodes[key], usual, None if among is None else set(among).__contains__)

    def named(self, path: str, node: Node, prefix: str, allowed: Callable[[str], bool] | None = None) -> Any:
        assert isinstance(node, Named)
        name = self.value(path, node, allowed=allowed)
        if name == "none":
            return None
        kind = decompose.DECOMPOSERS.get(name) or learners.LEARNERS.get(name)
        chosen = {"name": name}
        for key, child in node.options[name].items():
            at = f"{prefix}{name}.{key}"
            nested = isinstance(child, Named)
            plain = (lambda loss: loss != "quantile") if key == "loss" and kind and not self.quantiles else None
            chosen[key] = (
                self.named(at, child, f"{at}.") if nested else self.value(at, child, getattr(kind, key, None), plain)
            )
        return chosen

    def role(self, key: str, allowed: Callable[[str], bool] | None = None) -> Any:
        return self.named(key, self.nodes[key], f"{key}.", allowed)

    def optional(self, key: str, usual: Any) -> Any:
        """Choose a setting that is left out of the description if the space offers only its usual value."""
        return usual if self.offers(key) == (usual,) else self.value(key, self.nodes[key], usual)

    def offers(self, key: str) -> tuple[Any, ...]:
        node = self.nodes[key]
        return tuple(node.options) if isinstance(node, Named) else node.values


def _is_tabular(name: str) -> bool:
    kind = learners.LEARNERS.get(name)
    return kind is None or not kind.follows_series


def _fits_quantiles(learner: Description) -> bool:
    if learner["name"] in learners.LEARNERS:
        return learner.get("loss") == "quantile"
    return learners.build(learner).fits_quantiles


@cache
def _plain(method: str) -> decompose.Decomposer:
    return decompose.build({"name": method})


def _decomposition(walk: _Walk, rows: int | None) -> tuple[Description, int]:
    """Return the choices up to the structure, and the number of components to forecast."""

    def structures(decomposer: decompose.Decomposer) -> set[str]:
        usable = set(allowed_structures(decomposer)) & set(walk.offers("structure"))
        return usable if any(map(_is_tabular, walk.offers("learner"))) else usable - {"direct"}

    def suits(name: str) -> bool:
        if name not in decompose.DECOMPOSERS:  # none, or the user's own, which may need its parameters
            return True
        plain = _plain(name)
        return bool(structures(plain) and set(allowed_samplings(plain)) & set(walk.offers("sampling")))

    def fits(window: int) -> bool:
        try:
            decomposer.check(window)
        except SettingError:
            return False
        return rows is None or window <= max(rows // 2, min(walk.offers("window")))

    method = walk.named("method", walk.nodes["method"], "", suits)
    if method is None:
        return {"method": None}, 1
    decomposer = decompose.build(method)
    chosen: Description = {"method": method, "sampling": walk.setting("sampling", allowed_samplings(decomposer))}
    if not isinstance(decomposer, decompose.CausalFilter):
        if not any(map(fits, walk.offers("window"))):
            decomposer.check(max(walk.offers("window")))
        chosen["window"] = walk.value("window", walk.nodes["window"], ForecasterConfig.window, fits)
    elif rows is not None and decomposer.warmup > rows // 2:
        raise Infeasible(f"{decomposer} starts up for {decomposer.warmup} rows, too many of the {rows} for training.")
    chosen["structure"] = walk.setting("structure", structures(decomposer))
    return chosen, decomposer.components - len(decomposer.discarded)


def _learners(walk: _Walk, chosen: Description, components: int) -> list[Any]:
    node, tabular = walk.nodes["learner"], _is_tabular if walk.pooled else None
    if chosen.get("structure") != "per_component":
        return [walk.named("learner", node, "", _is_tabular if chosen["method"] else tabular)]
    walk.quantiles = False
    listed = [key for k in range(components) if (key := f"c{k}.learner") in walk.nodes]
    chosen["routing"] = LISTED if listed else walk.setting("routing", ("shared", "separate") if walk.pooled else None)
    chosen["recombination"] = walk.setting("recombination", ("sum",) if walk.pooled else None)
    if chosen["recombination"] == "stack":
        chosen["stacker"] = walk.role("stacker", _is_tabular)
    if listed:
        return [walk.named(key, walk.nodes[key], key.removesuffix("learner"), tabular) for key in listed]
    if chosen["routing"] == "kpss":
        return [walk.role("stationary"), walk.role("nonstationary")]
    if chosen["routing"] == "shared":
        return [walk.named("learner", node, "", tabular)]
    return [walk.named(f"c{k}.learner", node, f"c{k}.", tabular) for k in range(min(components, MOST_SEPARATE))]


def _reads_weather(name: str) -> bool:
    return _is_tabular(name) and not getattr(learners.LEARNERS.get(name), "reads_sequence", False)


def _weather(walk: _Walk, inputs: Mapping[str, Node]) -> Description:
    chosen: Description = {
        "method": None,
        "family": "weather",
        "learners": [walk.role("weather_learner", _reads_weather)],
    }
    chosen["inputs"] = {key: walk.value(key, node, WeatherInputs().value(key)) for key, node in inputs.items()}
    return chosen | {"recency": walk.setting("recency")}


def _history(walk: _Walk, features: Mapping[str, Node], rows: int | None) -> Description:
    chosen, components = _decomposition(walk, rows)
    chosen["learners"] = _learners(walk, chosen, components)
    tabular = any(_is_tabular(learner["name"]) for learner in chosen["learners"])
    if tabular:
        fed_back = chosen.get("structure") != "direct" and not any(map(_fits_quantiles, chosen["learners"]))
        chosen["strategy"] = walk.setting("strategy", allowed_strategies(not fed_back))
        follows = not all(_is_tabular(each["name"]) for each in chosen["learners"])
        transforms = allowed_transforms(chosen["strategy"], follows)
        if len(transforms) > 1 and (transform := walk.optional("transform", "change")) != "change":
            chosen["transform"] = transform
    if tabular and chosen["method"]:
        chosen["tail"], chosen["raw"] = walk.setting("tail"), walk.setting("raw")
    walk.quantiles = True
    if corrector := walk.role("corrector", _is_tabular):
        chosen |= {"corrector": corrector, "corrector_strategy": walk.setting("corrector_strategy")}
        chosen |= {"checked": True} if walk.optional("checked", False) else {}
    if tabular or corrector:
        chosen["features"] = {
            key: node.values[0] if key == "own" else walk.value(key, node, Features().value(key))  # type: ignore[union-attr]
            for key, node in features.items()
        }
        chosen["recency"] = walk.setting("recency")
    if all(learner == chosen["learners"][0] for learner in chosen["learners"]) and "routing" in chosen:
        chosen |= {"routing": "shared", "learners": chosen["learners"][:1]}
    return chosen


def draw(
    nodes: Mapping[str, Node],
    features: Mapping[str, Node],
    inputs: Mapping[str, Node],
    choose: Chooser,
    rows: int | None,
) -> Draw:
    walk = _Walk(nodes, choose)
    try:
        family, walk.pooled = walk.optional("family", "history"), walk.optional("pooled", False)
        chosen = _weather(walk, inputs) if family == "weather" else _history(walk, features, rows)
        chosen |= {"pooled": True} if walk.pooled else {}
        last = chosen.get("corrector") or chosen["learners"][0]
        chosen |= {"median": True} if _fits_quantiles(last) and walk.optional("median", False) else {}
        config = build_config(chosen)
    except SettingError as error:
        raise Infeasible(str(error)) from error
    return Draw(chosen, walk.parameters, walk.sampled, config)
