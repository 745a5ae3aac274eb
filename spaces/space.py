"""A space of forecasters, checked in full before any trial runs."""

import dataclasses
import inspect
import random
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, get_args, get_type_hints

from spaces.build import parameter_prefix
from spaces.draw import MOST_SEPARATE, Draw, Infeasible, draw, draw_like, draw_random
from spaces.files import NAMED, extended, named_options, resolve
from spaces.from_python import modules_of, object_names
from spaces.nodes import Choice, Chooser, Named, Node, Range, parse_values
from wpf_models import decompose, learners
from wpf_models.errors import SettingError, check_known, unknown
from wpf_models.features import Features, WeatherInputs
from wpf_models.features.registry import FEATURES, feature_class
from wpf_models.forecaster.config import RECOMBINATIONS, ROUTINGS, STRUCTURES, allowed_strategies
from wpf_models.forecaster.sampling import SAMPLINGS
from wpf_models.forecaster.strategies import STRATEGIES
from wpf_models.forecaster.transform import TRANSFORMS
from wpf_models.imports import import_named, is_import_path
from wpf_models.learners.custom import import_learner
from wpf_models.learners.parameters import MOST_STEPS
from wpf_models.learners.pretrained import Chronos
from wpf_models.objects import without_digests

MOST_RECENCY = 100  # beyond it, the weights of old rows underflow in single precision
_WORDS = {
    "family": ("history", "weather"),
    "sampling": tuple(SAMPLINGS),
    "structure": STRUCTURES,
    "routing": ROUTINGS,
    "recombination": RECOMBINATIONS,
    "strategy": tuple(STRATEGIES),
    "corrector_strategy": allowed_strategies(True),
    "transform": TRANSFORMS,
}
_DEFAULTS: dict[str, Any] = {
    "method": "none",
    "window": 128,
    "tail": 3,
    "raw": True,
    "learner": "ridge",
    "stationary": "psf",
    "nonstationary": "arima",
    "stacker": "ridge",
    "corrector": "none",
    "checked": False,
    "median": False,
    "recency": 0.0,
    "pooled": [True, False],
    "weather_learner": "ridge",
    **{key: words[0] for key, words in _WORDS.items()},
    "corrector_strategy": "pooled",
}
_OTHER_TREES = {"boosted_trees": "xgboost", "xgboost": "boosted_trees"}
_ONLY_SOME = frozenset({"runs", "providers", "fleet", "sum", "bearings"})  # inputs that most tasks lack
_NEEDS = dict.fromkeys(("consensus", "sources", "other_weather", "by_source"), frozenset({"providers"}))
_OTHER_KEYS = (
    "extends",
    "description",
    "features",
    "weather_inputs",
    "portfolio",
    "ensemble",
    "baselines",
    "components",
)


@dataclass(frozen=True)
class Scope:
    """What a task allows."""

    weather: bool = False  # it has known covariates
    weather_only: bool = False
    nearby: int = 0  # neighbours whose weather it has
    joint: bool = False
    quantiles: bool = False  # members' quantiles are stacked
    absolute: bool = False  # the metric counts errors by their size, not their square
    inputs: frozenset[str] = frozenset()  # as in `Task.available_inputs`
    large: bool = False  # its fleet is so large that trials run on a sample
    whole_year: bool = True  # its data covers every season


@dataclass(frozen=True)
class Space:
    written: dict[str, Any]  # as YAML holds it, extending nothing
    nodes: dict[str, Node]
    features: dict[str, Node]
    inputs: dict[str, Node]  # of the weather family
    portfolio: tuple[dict[str, Any], ...]  # tried first, in order
    ensemble: tuple[str, ...]  # ways of weighing; empty for the default ones
    baselines: bool  # persistence and an undecomposed ridge may win

    def draw(self, choose: Chooser, rows: int | None = None) -> Draw:
        """Draw one forecaster, with windows that suit `rows` rows of training data. May raise Infeasible."""
        return draw(self.nodes, self.features, self.inputs, choose, rows)

    def within(self, scope: Scope) -> "Space":
        """Return the space and its portfolio without what the task does not allow."""
        offered = self.nodes["family"].values  # type: ignore[union-attr]
        if scope.weather_only and "weather" not in offered:
            raise SettingError("--weather-only needs a space with `family: weather`, such as the default one.")
        families = tuple(name for name in offered if (scope.weather if name == "weather" else not scope.weather_only))
        if not families:
            raise SettingError(
                "This space forecasts from the weather alone. Name the weather with --known or --weather."
            )
        nodes = self.nodes | {"family": Choice(families)} | ({} if scope.joint else {"pooled": Choice((False,))})
        lacking = _keys_without_inputs(scope)
        features = {key: node for key, node in self.features.items() if key not in lacking}
        inputs = {key: node for key, node in self.inputs.items() if key not in lacking}
        inputs |= {key: _at_most(node, scope.nearby) for key, node in inputs.items() if key == "nearby"}
        if not scope.whole_year and len(getattr(inputs.get("season"), "values", ())) > 1:
            # The next season is new to it, which folds of a few weeks do not show.
            inputs["season"] = Choice((False,))
        usual = {"pooled": True} | (
            {"bpnn.loss": "quantile", "corrector.bpnn.loss": "quantile"} if scope.quantiles else {}
        )
        if scope.absolute:
            nodes = {key: _for_absolute_errors(node) for key, node in nodes.items()} | {"median": Choice((True,))}
        portfolio = tuple(
            usual | _with_offered_trees(entry, nodes)
            for entry in self.portfolio
            if entry.get("family", "history" if "history" in offered else "weather") in families
            and not any(entry.get(key) for key in lacking - {"anchored"})
            and (scope.joint or "pooled" not in entry or _ONLY_SOME & _needs_of(entry))
            and not (scope.large and _too_costly_for_many_sites(entry))
        )
        return dataclasses.replace(self, nodes=nodes, features=features, inputs=inputs, portfolio=portfolio)

    def open_parameters(self) -> dict[str, Choice | Range]:
        """Return the parameters that have several values, by path. Not all of them apply to every forecaster."""

        def below(path: str, prefix: str, node: Node) -> Iterator[tuple[str, Choice | Range]]:
            yield path, node.names if isinstance(node, Named) else node
            for name, children in node.options.items() if isinstance(node, Named) else ():
                for key, child in children.items():
                    yield from below(at := f"{prefix}{name}.{key}", f"{at}.", child)

        nodes = self.nodes | self.inputs | self.features
        if "c0.learner" not in nodes and "separate" in nodes["routing"].values:  # type: ignore[union-attr]
            nodes |= {f"c{k}.learner": nodes["learner"] for k in range(MOST_SEPARATE)}
        prefixes = {key: "" if key == "method" else parameter_prefix(key) for key in nodes}
        every = (pair for key, node in nodes.items() for pair in below(key, prefixes[key], node))
        return {path: options for path, options in every if len(options.values) > 1}

    @property
    def pretrained(self) -> list[str]:
        """The models whose weights it may need."""
        named = (node.options for node in self.nodes.values() if isinstance(node, Named))
        offered = (each["chronos"].get("model", Choice((Chronos.model,))) for each in named if "chronos" in each)
        return sorted({name for node in offered for name in node.values})  # type: ignore[union-attr]

    @property
    def modules(self) -> list[str]:
        """The modules of the user's own decomposers, learners and features."""

        def names(nodes: Mapping[str, Node]) -> Iterator[str]:
            for node in nodes.values():
                if isinstance(node, Named):
                    for name, parameters in node.options.items():
                        yield from (name, *names(parameters))

        own = (*names(self.nodes), *self.own_features.values())
        return sorted({module for name in own for module in modules_of(name)})

    @property
    def objects(self) -> list[str]:
        """The names of the objects that were given from Python."""
        return object_names(self.written)

    @property
    def own_features(self) -> dict[str, str]:
        """The import path of each of the user's own features."""
        return dict((self.written.get("features") or {}).get("own") or {})


def _needs_of(settings: Mapping[str, Any]) -> frozenset[str]:
    """Return the kinds of input that the features which are switched on here need."""
    needs = (feature_class(key).needs if key in FEATURES else _NEEDS.get(key, ()) for key in settings if settings[key])
    return frozenset().union(*needs)


def _keys_without_inputs(scope: Scope) -> set[str]:
    """Return the settings of features that would change nothing on this task."""
    keys = {key for key in (*FEATURES, *_NEEDS) if _needs_of({key: True}) & (_ONLY_SOME - scope.inputs)}
    return keys | {*["weather_model"] * (not scope.weather), *["anchored"] * scope.weather_only}


def _too_costly_for_many_sites(entry: Mapping[str, Any]) -> bool:
    """Return whether a portfolio entry fits a learner, or decomposes every window, for each site apart."""
    method = decompose.DECOMPOSERS.get(entry.get("method", "none"))
    return entry.get("pooled") is False or (method is not None and not issubclass(method, decompose.CausalFilter))


def _for_absolute_errors(node: Node) -> Node:
    """Make the learners that can fit the median do so, unless the space pins their loss."""
    if not isinstance(node, Named):
        return node
    options = {name: dict(parameters) for name, parameters in node.options.items()}

    def offered(learner: str, key: str) -> tuple[Any, ...]:
        return getattr(options[learner].get(key), "values", ())

    if "bpnn" in options and len(offered("bpnn", "huber")) != 1:
        options["bpnn"]["huber"] = Range(0.03, 0.3, log=True, whole=False)
    if "boosted_trees" in options and len(offered("boosted_trees", "loss")) != 1:
        # It has no absolute loss, so XGBoost takes its place.
        trees = options.get("xgboost", options["boosted_trees"])
        options = {"xgboost" if name == "boosted_trees" else name: each for name, each in options.items()}
        options["xgboost"] = trees
    if "xgboost" in options and len(losses := offered("xgboost", "loss")) != 1:
        options["xgboost"]["loss"] = Choice(
            ("absolute", *(each for each in losses if each not in ("squared", "absolute")))
        )
    return Named(options)


def _with_offered_trees(entry: dict[str, Any], nodes: dict[str, Node]) -> dict[str, Any]:
    """Rewrite a portfolio entry for one kind of boosted trees if the space offers only the other."""
    for role, name in list(entry.items()):
        node = nodes.get(role.rpartition(".")[2])
        if isinstance(node, Named) and name in _OTHER_TREES and name not in node.options:
            old, new = (f"{parameter_prefix(role)}{each}." for each in (name, _OTHER_TREES[name]))
            entry = {re.sub(f"^{re.escape(old)}", new, path): value for path, value in entry.items()}
            entry[role] = _OTHER_TREES[name]
    return entry


def _at_most(node: Node, most: int) -> Node:
    assert not isinstance(node, Named)
    values = tuple(dict.fromkeys(min(value, most) for value in node.values))
    return (
        dataclasses.replace(node, low=values[0], high=values[1])
        if isinstance(node, Range) and len(values) > 1
        else Choice(values)
    )


def load_space(name: str | Mapping[str, Any]) -> Space:
    """Load a space from a preset's name, a YAML file's path, or a mapping with that file's keys."""
    written = extended(dict(name), Path()) if isinstance(name, Mapping) else resolve(name)
    try:
        return parse_space(written)
    except SettingError as error:
        place = "In the space" if isinstance(name, Mapping) else f"In the space {name}"
        raise SettingError(f"{place}: {without_digests(str(error))}") from error


def parse_space(written: dict[str, Any]) -> Space:
    check_known("key", (*_DEFAULTS, *_OTHER_KEYS), *written)
    listed = _components(written)
    implied = {"structure": "per_component", "learner": listed[-1]} if listed else {}
    given = _DEFAULTS | implied | written
    nodes: dict[str, Node] = {key: _named(key, given[key], key == "method") for key in NAMED}
    nodes |= {f"c{k}.learner": _named("components", entry, False) for k, entry in enumerate(listed)}
    for key, words in _WORDS.items():
        nodes[key] = choice = parse_values(key, given[key])
        check_known(key, words, *choice.values)
    for key, kind, least in (("window", int, 16), ("tail", int, 1), ("raw", bool, 0), ("recency", float, 0)):
        nodes[key] = _typed(key, given[key], kind, least)
    nodes |= {key: _typed(key, given[key], bool, 0) for key in ("pooled", "checked", "median")}
    features, inputs = _group(given, "features", Features), _group(given, "weather_inputs", WeatherInputs)
    if not isinstance(baselines := given.get("baselines", True), bool):
        raise SettingError("baselines must be true or false.")
    ensemble = parse_values("ensemble", given["ensemble"]).values if "ensemble" in given else ()
    space = Space(written, nodes, features, inputs, _portfolio(given.get("portfolio") or []), ensemble, baselines)
    if listed and "per_component" not in nodes["structure"].values:  # type: ignore[union-attr]
        raise SettingError("components needs `structure: per_component`.")
    if listed and set(nodes["method"].options) == {"none"}:  # type: ignore[union-attr]
        raise SettingError("components needs a `method` that decomposes.")
    _check_feasible(space)
    return space


def _components(written: dict[str, Any]) -> list[Any]:
    listed = written.get("components")
    if listed is not None and (not isinstance(listed, list) or not 0 < len(listed) <= MOST_SEPARATE):
        raise SettingError(
            f"components must list 1 to {MOST_SEPARATE} entries, slowest first, such as [ridge, [elm, svr]]. "
            "The last one serves all further components."
        )
    return listed or []


def _own_features(written: Any) -> Choice:
    if not isinstance(written, Mapping):
        raise SettingError("`own` must give each feature's name and function, such as `{shear: 'my_module:shear'}`.")
    for name, path in written.items():
        if not isinstance(name, str) or not name or "__" in name:
            raise SettingError(f"{name!r} cannot name a feature. Use text without double underscores.")
        if not is_import_path(path) or not callable(import_named(path, "feature")):
            raise SettingError(f"The feature {name!r} must be a function of the table or its import path: {path!r}.")
    return Choice((dict(written),))


def _group(given: dict[str, Any], key: str, kind: type[Features | WeatherInputs]) -> dict[str, Node]:
    written, kinds = given.get(key) or {}, kind.key_types()
    if not isinstance(written, Mapping):
        raise SettingError(f"{key} must be followed by `key: value` lines.")
    keys = [*kinds, "own"] if kind is Features else kinds
    check_known("feature setting" if kind is Features else "weather input", keys, *written)
    nodes = {
        name: _own_features(values) if name == "own" else _typed(name, values, kinds[name], 0)
        for name, values in written.items()
    }
    _try_values(nodes, kind.of)
    return nodes


def _typed(key: str, written: Any, kind: type, least: float) -> Node:
    node, most = parse_values(key, written, real=kind is float), MOST_RECENCY if key == "recency" else MOST_STEPS
    for value in node.values:
        if (type(value) is not kind and (kind, type(value)) != (float, int)) or not value >= least:
            wanted = {bool: "true or false", int: f"a whole number from {least}", float: f"a number from {least}"}
            raise SettingError(f"{key} must be {wanted[kind]}, not {value!r}.")
        if value > most:
            raise SettingError(f"{key} must be at most {most:,}, not {value!r}.")
    return node


def _named(path: str, written: Any, decomposers: bool) -> Named:
    options: dict[str, dict[str, Node]] = {}
    for name, parameters in named_options(path, written).items():
        options[name] = {}
        if name == "none" and (decomposers or path == "corrector"):
            if parameters:
                raise SettingError(f"{path}: none takes no parameters.")
            continue
        build: Callable[..., Any] = decompose.build if decomposers else learners.build
        kind = decompose.DECOMPOSERS.get(name) if decomposers else learners.LEARNERS.get(name)
        hints = get_type_hints(kind) if kind else {} if decomposers else _own_types(name)
        if kind is not None or not parameters:
            build({"name": name})
        for key, values in parameters.items():
            if kind and key not in (fields := [field.name for field in dataclasses.fields(kind)]):  # type: ignore[arg-type]
                raise SettingError(unknown(f"{name} parameter", key, fields))
            types = (hints.get(key), *get_args(hints.get(key)))
            if decompose.Decomposer in types:
                options[name][key] = _named(f"{name}.{key}", values, True)
            else:
                options[name][key] = parse_values(f"{name}.{key}", values, real=float in types)
        _try_values(options[name], lambda values, name=name, build=build: build({"name": name, **values}))  # type: ignore[misc]
    return Named(options)


def _own_types(path: str) -> dict[str, Any]:
    """Return the parameter types of a user's own learner: as declared, or else those of its values."""
    if not is_import_path(path):
        return {}
    if not inspect.isclass(found := import_learner(path)):
        values = found.get_params() if hasattr(found, "get_params") else vars(found)
        return {key: type(value) for key, value in values.items()}
    parameters = inspect.signature(found).parameters
    return {
        key: float if each.annotation in (float, "float") else type(each.default) for key, each in parameters.items()
    }


def _try_values(nodes: Mapping[str, Node], build: Callable[[dict[str, Any]], object]) -> None:
    """Check each listed value and each end of a range, alone or beside the other parameters' last values."""
    plain = {key: node for key, node in nodes.items() if not isinstance(node, Named)}
    for key, node in plain.items():
        for value in node.values:
            try:
                build({key: value})
            except SettingError:
                build({other: values.values[-1] for other, values in plain.items()} | {key: value})


def _portfolio(written: Any) -> tuple[dict[str, Any], ...]:
    if not isinstance(written, list) or not all(isinstance(entry, Mapping) for entry in written):
        raise SettingError("portfolio must be a list of mappings, such as `- {method: vmd, vmd.modes: 4}`.")
    for entry in written:
        for key, value in entry.items():
            _check_portfolio_key(str(key), value)
    return tuple(written)


def _parameter_paths() -> Iterator[str]:
    for name, kind in (decompose.DECOMPOSERS | learners.LEARNERS).items():
        yield from (f"{name}.{field.name}" for field in dataclasses.fields(kind))


def _check_portfolio_key(key: str, value: Any) -> None:
    """Check a key against all that exists and not this space, as a file may narrow a preset and keep its portfolio."""
    names = ["none", *decompose.DECOMPOSERS, *learners.LEARNERS]
    bare = re.sub(r"^c\d+\.", "", key)
    ending = ".".join(bare.split(".")[-2:])
    known = [*_DEFAULTS, *Features.key_types(), *WeatherInputs.key_types(), *_parameter_paths()]
    own_learner = "." in bare and not any(part in names for part in bare.split(".")[:-1]) and bare.count(".") > 1
    if ending not in known and not own_learner and ":" not in key:
        raise SettingError(unknown("portfolio key", key, known))
    if bare in NAMED and value is not None and value not in names and not re.search("[.:]", str(value)):
        raise SettingError(unknown(f"portfolio {key}", value, names))
    if bare in _WORDS and value not in _WORDS[bare]:
        raise SettingError(unknown(f"portfolio {key}", value, _WORDS[bare]))


def _check_feasible(space: Space) -> None:
    rng = random.Random(0)
    for attempt in range(300):
        try:
            space.draw(draw_random(rng) if attempt else draw_like({}))
            return
        except Infeasible as error:
            reason = str(error)
    raise SettingError(f"no forecaster fits all its settings. {reason}")
