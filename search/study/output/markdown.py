"""Tables and text as Markdown."""

import re

from search.study.output.tables import Table


def escaped(text: str) -> str:
    """Entities for the characters that not every dialect lets a backslash protect."""
    text = re.sub(r"[<>&|~$]", lambda found: f"&#{ord(found[0])};", text)
    return re.sub(r"[\\`*_\[\]]", r"\\\g<0>", text)


def table_text(table: Table) -> str:
    sides = ["---" if column < table.words else "---:" for column in range(len(table.headings))]
    lines = [map(escaped, table.headings), sides, *(map(escaped, row) for row in table.rows)]
    return f"{escaped(table.caption)}\n\n" + "".join(f"| {' | '.join(line)} |\n" for line in lines)
