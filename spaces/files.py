"""Finding and reading a space's YAML, and resolving what it extends."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from wpf_models.errors import SettingError, unknown
from wpf_models.learners import available

PRESETS = Path(__file__).parent / "presets"
NAMED = ("method", "learner", "stationary", "nonstationary", "stacker", "corrector", "weather_learner")


class _Loader(yaml.SafeLoader):
    """Reads 1e-3 as a number and 11:00 as text, and refuses a repeated key rather than dropping one."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        keys = [key.value for key, _ in node.value if isinstance(key, yaml.ScalarNode)]
        if repeated := [key for key in keys if keys.count(key) > 1]:
            raise yaml.YAMLError(f"the key {repeated[0]!r} is given twice after line {node.start_mark.line}")
        return super().construct_mapping(node, deep)

    def construct_whole(self, node: yaml.ScalarNode) -> Any:
        return node.value if re.search(r":|^0\d", node.value) else self.construct_yaml_int(node)


_Loader.add_implicit_resolver("tag:yaml.org,2002:float", re.compile(r"[-+]?\d+\.?\d*[eE][-+]?\d+$"), "-+0123456789")
_Loader.add_constructor("tag:yaml.org,2002:int", _Loader.construct_whole)


def read_yaml(path: Path, kind: str) -> dict[str, Any]:
    try:
        content = yaml.load(path.read_bytes(), _Loader)
    except OSError as error:
        raise SettingError(f"Cannot read the {kind} file {path}: {error.strerror}. Check the path.") from error
    except yaml.reader.ReaderError as error:
        raise SettingError(
            f"The {kind} file {path} is not Unicode text at byte {error.position}. Save it as UTF-8."
        ) from error
    except yaml.YAMLError as error:
        problem = " ".join(str(error).replace('in "<byte string>",', "at").split())
        raise SettingError(f"The {kind} file {path} is not valid YAML: {problem}") from error
    if not isinstance(content, dict):
        raise SettingError(f"The {kind} file {path} must hold `key: value` lines.")
    return content


def preset_names() -> list[str]:
    return sorted(path.stem for path in PRESETS.glob("*.yaml"))


def resolve(name: str, folder: Path = Path(), chain: tuple[Path, ...] = ()) -> dict[str, Any]:
    """The space as one mapping that extends nothing. `name` is a preset, or a file relative to `folder`."""
    preset = name in preset_names()
    path = PRESETS / f"{name}.yaml" if preset else folder / name
    if not preset and not path.suffix and not path.is_file():
        raise SettingError(unknown("space", name, preset_names()))
    if path.resolve() in chain:
        raise SettingError(f"The space {path} extends itself.")
    return extended(read_yaml(path, "space"), path.parent, (*chain, path.resolve()), preset)


def extended(
    written: dict[str, Any], folder: Path, chain: tuple[Path, ...] = (), preset: bool = False
) -> dict[str, Any]:
    """`written` on top of the space that it extends."""
    written = dict(written)
    parent = written.pop("extends", None)
    base = {} if parent is None else resolve(str(parent), folder, chain)
    merged = base | written
    if not preset and "family" in base and "family" not in written and written.keys() & {"method", "learner"}:
        merged["family"] = "history"  # a file that names its methods or learners means those, and no others
    for key in NAMED:
        if key in written:
            merged[key] = _merge_named(key, base.get(key), written[key])
            if preset:
                # A preset does without the networks on torch, but not without what it is named for.
                kept = merged[key].items()
                merged[key] = {option: values for option, values in kept if available(option) or option == "chronos"}
    for key in ("features", "weather_inputs"):
        if isinstance(written.get(key), Mapping):
            merged[key] = base.get(key, {}) | written[key]
    return merged


def named_options(path: str, written: Any) -> dict[str, dict[str, Any]]:
    """From one name, a list of names, or a mapping of names to parameters."""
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
    """The names that the child lists are the choice; each keeps the parent's parameters unless the child sets them."""
    return {name: (base or {}).get(name, {}) | values for name, values in named_options(path, written).items()}
