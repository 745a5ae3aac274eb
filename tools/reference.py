"""The manual's reference pages, as plain Markdown, from the commands' help, the docstrings and the learners' fields."""

import dataclasses
import inspect
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import typer

from search.cli import app
from tools.stable import STABLE, entries, parameters, resolve, sections
from wpf_models.learners import LEARNERS

FOLDER = Path(__file__).parents[1] / "docs" / "reference"


def _page(name: str, source: str, parts: Iterable[str]) -> dict[Path, str]:
    note = f"<!-- Written by `make generated` from {source}. Do not edit. -->"
    return {FOLDER / name: "\n\n".join([note, *filter(None, parts)]) + "\n"}


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(cell.replace("|", r"\|") for cell in line) + " |" for line in lines)


def _link(heading: str, text: str) -> str:
    anchor = re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-")
    return f"[{text}](#{anchor})"


def _option(parameter: Any) -> list[str]:
    text = re.sub(r"--[a-z][\w-]*", r"`\g<0>`", parameter.help or "")
    if parameter.param_type_name == "argument":
        return [f"`{parameter.metavar}`", "", text]
    if isinstance(parameter.show_default, str):
        text += f" Default: {parameter.show_default}."
    elif parameter.show_default and parameter.default not in (None, False):
        text += f" Default: {'on' if parameter.is_flag else parameter.default}."
    text += " Required." if parameter.required else ""
    flags = ", ".join(f"`{flag}`" for flag in (*parameter.opts, *parameter.secondary_opts))
    return [flags, parameter.metavar or "", text.strip()]


def commands() -> dict[Path, str]:
    """From the parsers themselves: what `--help` prints depends on the terminal."""
    header, found = ("option", "value", "meaning"), typer.main.get_command(app).commands
    groups: dict[str, dict[str, list[str]]] = {}
    parts = [
        "# Commands",
        "`wpf COMMAND --help` prints the same, and `wpf --version` the version. "
        "[Troubleshooting](../troubleshooting.md#exit-codes) explains the exit codes.",
        _table(
            ("command", "does"),
            [(_link(f"wpf {name}", f"`wpf {name}`"), each.help.partition("\n")[0]) for name, each in found.items()],
        ),
    ]
    for name, command in found.items():
        text, _, example = command.help.partition("\n\nExample: ")
        own, shared = [], {}
        for parameter in command.params:
            if group := parameter.rich_help_panel:
                groups.setdefault(group, {})[parameter.name] = _option(parameter)
                shared[group] = _link(group, group)
            else:
                own.append(_option(parameter))
        parts += [f"## wpf {name}", text, f"```text\n{example}\n```", _table(header, own) if own else ""]
        parts.append(f"It takes these groups of options: {', '.join(shared.values())}." if shared else "")
    parts.append("## Groups of options")
    for group, rows in groups.items():
        parts += [f"### {group}", _table(header, rows.values())]
    return _page("commands.md", "the commands' help", parts)


def _default(thing: Any, parameter: inspect.Parameter) -> str:
    if parameter.default is parameter.empty:
        return "required"
    if repr(parameter.default) == "<factory>":
        return f"`{type(getattr(thing(), parameter.name)).__name__}`"
    return f"`{parameter.default!r}`"


def _entry(module: str, name: str) -> list[str]:
    thing = resolve(module, name)
    taken, documented = parameters(thing), sections(thing)
    parts = [f"### {name}" if name != "build" else f"### {module.rpartition('.')[2]}.build"]
    if taken:
        names = [each.name for each in taken]
        if keywords := [each.name for each in taken if each.kind is each.KEYWORD_ONLY]:
            names.insert(names.index(keywords[0]), "*")
        call = name if "." in name else f"{module}.{name}"
        parts.append(f"`{call}({', '.join(names if len(names) < 12 else [*names[:3], '…'])})`")
    for title, text in documented.items():
        if title == "Args":
            meanings = entries(text)
            rows = [(f"`{each.name}`", _default(thing, each), meanings[each.name]) for each in taken]
            parts.append(_table(("parameter", "default", "meaning"), rows))
        elif title == "Examples":
            parts.append(f"```pycon\n{text}\n```")
        elif title == "Returns":
            parts.append(f"**Returns:** {text}")
        elif title:
            parts += [f"**{title}:**", "\n".join(f"- `{key}`: {line}" for key, line in entries(text).items())]
        else:
            parts.append(text)
    return parts


def python() -> dict[Path, str]:
    parts = [
        "# Python names",
        "These are the names that [stay stable](../python-api.md#what-stays-stable). The examples take four things "
        "for granted: `farm.csv`, the start of the demo's data; `sites.csv`, the same for a `site` called north and "
        "one called south; and their runs for 6 steps ahead, `runs/farm` and `runs/fleet`.",
    ]
    for module, names in STABLE.items():
        parts += [f"## {module}", *(part for name in names for part in _entry(module, name))]
    return _page("python.md", "the docstrings", parts)


def learners() -> dict[Path, str]:
    def written(value: object) -> str:
        return "null" if value is None else str(value).lower() if isinstance(value, bool) else str(value)

    def defaults(kind: type) -> str:
        fields = [each for each in dataclasses.fields(kind) if each.name != "seed"]
        return ", ".join(f"`{each.name}: {written(each.default)}`" for each in fields)

    parts = [
        "# Learners' parameters",
        "Each parameter with its default, as a space writes it. Every learner also takes `seed`. "
        "[Learners](../learners.md) explains them.",
        _table(("learner", "parameters"), [(f"`{name}`", defaults(kind)) for name, kind in LEARNERS.items()]),
    ]
    return _page("learners.md", "the learners' fields", parts)
