"""Finding and reading a space's YAML, and resolving what it extends."""

import re
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from spaces.from_python import in_builtins
from wpf_models import objects
from wpf_models.errors import SettingError, unknown
from wpf_models.learners import available

PRESETS = Path(__file__).parent / "presets"
NAMED = ("method", "learner", "stationary", "nonstationary", "stacker", "corrector", "weather_learner")
_OF_HISTORY = frozenset({"method", "learner", "components"})
MOST_BYTES, MOST_VALUES, MOST_LEVELS = 2**20, 20_000, 32  # of a file, with its aliases expanded


class _BeyondLimit(Exception):
    """Its text goes on from "The space file X"."""


def _check_size(characters: int, values: int = 0) -> None:
    if characters > MOST_BYTES or values > MOST_VALUES:
        limit = f"{MOST_VALUES:,} values" if values > MOST_VALUES else f"{MOST_BYTES >> 20} MiB"
        raise _BeyondLimit(f"holds more than {limit}, counting each use of an alias. Shorten it, or use fewer aliases.")


def _check_level(level: int, mark: yaml.Mark) -> None:
    if level > MOST_LEVELS:
        raise _BeyondLimit(f"is nested more than {MOST_LEVELS} levels deep at line {mark.line + 1}. Flatten it.")


def _check_expanded(root: yaml.Node) -> None:
    """Walk the document as its readers will, entering an alias at each use, and stop at the first limit."""
    waiting, characters, values = [(root, 1)], 0, 1
    while waiting:
        node, level = waiting.pop()
        _check_level(level, node.start_mark)
        if isinstance(node, yaml.ScalarNode):
            characters += len(node.value)
        else:
            children = node.value
            if isinstance(node, yaml.MappingNode):
                children = [child for pair in children for child in pair]
            waiting += [(child, level + 1) for child in children]
            values += len(children)
        _check_size(characters, values)


class _Loader(yaml.SafeLoader):
    """Reads 1e-3 as a number and 11:00 as text, and refuses a repeated key rather than dropping one."""

    _level = 0

    def compose_node(self, parent: yaml.Node | None, index: int) -> yaml.Node | None:
        self._level += 1
        _check_level(self._level, self.peek_event().start_mark)  # PyYAML composes by recursion
        node = super().compose_node(parent, index)
        self._level -= 1
        return node

    def construct_document(self, node: yaml.Node) -> Any:
        _check_expanded(node)
        return super().construct_document(node)

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        keys = Counter(key.value for key, _ in node.value if isinstance(key, yaml.ScalarNode))
        if repeated := [key for key in keys if keys[key] > 1]:
            raise yaml.YAMLError(f"the key {repeated[0]!r} is given twice after line {node.start_mark.line}")
        return super().construct_mapping(node, deep)

    def construct_whole(self, node: yaml.ScalarNode) -> Any:
        return node.value if re.search(r":|^0\d", node.value) else self.construct_yaml_int(node)


_Loader.add_implicit_resolver("tag:yaml.org,2002:float", re.compile(r"[-+]?\d+\.?\d*[eE][-+]?\d+$"), "-+0123456789")
_Loader.add_constructor("tag:yaml.org,2002:int", _Loader.construct_whole)


def read_yaml(path: Path, kind: str) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            text = file.read(MOST_BYTES + 1)
        _check_size(len(text))
        content = yaml.load(text, _Loader)
    except _BeyondLimit as error:
        raise SettingError(f"The {kind} file {path} {error}") from None
    except OSError as error:
        raise SettingError(f"Cannot read the {kind} file {path}: {error.strerror}. Check the path.") from error
    except yaml.reader.ReaderError as error:
        raise SettingError(
            f"The {kind} file {path} is not Unicode text at byte {error.position}. Save it as UTF-8."
        ) from error
    except (yaml.YAMLError, ValueError) as error:  # the latter for a date or a number that cannot be
        problem = " ".join(str(error).replace('in "<byte string>",', "at").split())
        raise SettingError(f"The {kind} file {path} is not valid YAML: {problem}") from error
    if not isinstance(content, dict):
        raise SettingError(f"The {kind} file {path} must hold `key: value` lines.")
    return content


def preset_names() -> list[str]:
    return sorted(path.stem for path in PRESETS.glob("*.yaml"))


def resolve(name: str, folder: Path = Path(), chain: tuple[Path, ...] = ()) -> dict[str, Any]:
    """Return the space as one mapping that extends nothing. `name` is a preset, or a file relative to `folder`."""
    preset = name in preset_names()
    path = PRESETS / f"{name}.yaml" if preset else folder / name
    if not preset and not path.suffix and not path.is_file():
        raise SettingError(unknown("space", name, preset_names()))
    if path.resolve() in chain:
        raise SettingError(f"The space {path} extends itself.")
    if len(chain) >= MOST_LEVELS:
        raise SettingError(f"The space {chain[0]} extends a chain of more than {MOST_LEVELS} files. Merge some.")
    objects.look_in(path.parent)
    return extended(read_yaml(path, "space"), path.parent, (*chain, path.resolve()), preset)


def extended(
    written: dict[str, Any], folder: Path, chain: tuple[Path, ...] = (), preset: bool = False
) -> dict[str, Any]:
    """`written` on top of the space that it extends."""
    written = dict(written) if preset else _with_named_objects(written)
    parent = written.pop("extends", None)
    base = {} if parent is None else resolve(str(parent), folder, chain)
    merged = base | written
    if not preset and "family" in base and "family" not in written and written.keys() & _OF_HISTORY:
        merged["family"] = "history"  # a file that names its methods or learners means those, and no others
    for key in NAMED:
        if key in written:
            merged[key] = _merge_named(key, base.get(key), written[key])
            if preset:
                # A preset does without the networks on torch, but not without what it is named for.
                kept = merged[key].items()
                merged[key] = {option: values for option, values in kept if available(option) or option == "chronos"}
    if isinstance(entries := written.get("components"), list):
        merged["components"] = [_merge_named("components", merged.get("learner"), entry) for entry in entries]
    for key in ("features", "weather_inputs"):
        if isinstance(written.get(key), Mapping):
            merged[key] = base.get(key, {}) | written[key]
    return merged


def _with_named_objects(written: Mapping[str, Any]) -> dict[str, Any]:
    kept = {key: written[key] for key in ("description",) if key in written}  # in YAML it may read as a date
    return in_builtins(dict(written) | dict.fromkeys(kept), NAMED) | kept


def named_options(path: str, written: Any) -> dict[str, dict[str, Any]]:
    """Parse one name, a list of names, or a mapping of names to parameters."""
    if not isinstance(written, Mapping):
        written = {_name(path, name): None for name in (written if isinstance(written, list) else [written])}
    if not written:
        raise SettingError(f"{path} offers no choice. Name at least one.")
    for name, values in written.items():
        if values is not None and not isinstance(values, Mapping):
            raise SettingError(f"{path}: {name} must be followed by its parameters, as `{name}: {{key: value}}`.")
    return {_name(path, name): dict(values or {}) for name, values in written.items()}


def _name(path: str, name: Any) -> str:
    if name is not None and not isinstance(name, str):
        raise SettingError(f"{path} must list names, not {name!r}.")
    return name or "none"


def _merge_named(path: str, base: Any, written: Any) -> dict[str, dict[str, Any]]:
    """Keep the names that the child lists. Each inherits the parent's parameters unless the child sets them."""
    return {name: (base or {}).get(name, {}) | values for name, values in named_options(path, written).items()}
