"""Write what is derived from other files:  make generated"""

import re
import textwrap
from collections.abc import Callable
from pathlib import Path

from search.problem.options import OPTIONS
from search.problem.settings import KINDS
from tools import reference

ROOT = Path(__file__).parents[1]


def api() -> dict[Path, str]:
    """`search.run` with a keyword and a line of its docstring for each setting."""
    path, keywords, lines = ROOT / "search/engine/api.py", "", ""
    for name, option in OPTIONS.items():
        keywords += f"    {name}: {KINDS[option.kind][0]} | None = None,\n"
        text = re.sub(r"--([\w-]+)", lambda flag: f"`{flag[1].replace('-', '_')}`", option.help)
        lines += textwrap.fill(f"{name}: {text}", 120, initial_indent=" " * 8, subsequent_indent=" " * 12) + "\n"
    source = path.read_text(encoding="utf-8")
    source = re.sub(r"(?s)(    verbose: bool = False,\n).*?(\) -> Run)", lambda at: at[1] + keywords + at[2], source)
    source = re.sub(r"(?s)(        verbose: [^\n]*\n).*?(\n    Returns:)", lambda at: at[1] + lines + at[2], source)
    return {path: source}


# `api` comes first: the reference imports the search.run that it writes.
GENERATORS: list[Callable[[], dict[Path, str]]] = [api, reference.commands, reference.python, reference.learners]

if __name__ == "__main__":
    for generator in GENERATORS:
        for path, text in generator().items():
            path.write_text(text, encoding="utf-8")
