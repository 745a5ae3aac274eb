"""Merging the notes of many sites, so that those of one kind take one line."""

import re
from collections.abc import Iterable
from itertools import groupby

MOST_APART, MOST_NAMED = 4, 12  # sites whose notes of one kind keep their own lines; sites that a merged line names
KIND_WORDS = 6
_OF_SITE = re.compile(r"""Site ('[^']*'|"[^"]*"):? (.*)""", re.DOTALL)


def _kind(text: str) -> tuple[str, ...]:
    """Return the first words of a note, without its numbers, its times and the neighbour that it is about."""
    words = re.sub(r"neighbour '[^']*'|'site [^']*'", "neighbour", text).split()
    plain = (word for word in words if word.startswith("'") or not re.search(r"\d", word))
    return tuple(word for word, _ in groupby(plain))[:KIND_WORDS]


def merged_by_kind(notes: Iterable[str]) -> list[str]:
    """Return the notes, with one line for each kind that many sites have. Such notes begin with "Site 'name'"."""
    kinds: dict[object, list[tuple[str, str]]] = {}
    for note in dict.fromkeys(notes):
        found = _OF_SITE.fullmatch(note)
        kinds.setdefault(_kind(found[2]) if found else note, []).append((found[1] if found else "", note))
    lines = []
    for alike in kinds.values():
        sites = list(dict.fromkeys(site for site, _ in alike))
        if len(sites) <= MOST_APART:
            lines += [note for _, note in alike]
        else:
            more = f" and {len(sites) - MOST_NAMED} more" * (len(sites) > MOST_NAMED)
            lines.append(f"{alike[0][1]} The same kind of note holds for {', '.join(sites[1:MOST_NAMED])}{more}.")
    return lines
