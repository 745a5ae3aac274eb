"""Words as covariates: a column of ones and zeros for each word."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from wpf_models.data.tables.table import Table, as_text, counted, distinct_texts, fold, listing
from wpf_models.data.tables.vocabulary import looks_like_date
from wpf_models.errors import DataError

MOST_CATEGORIES = 24
_ABSENT = ("", "nan", "n/a", "#n/a", "na", "<na>", "null")  # "none" and "-" are often categories
_QUANTITY = re.compile(r"[-+<>~≈]?\s?[\d.,' ]+\s?\S{0,4}")


def indicator(name: str, word: str) -> str:
    return f"{name}={word}"


@dataclass(frozen=True)
class Categories:
    """`codes` gives each row's place among `words`: their number for another word, and -1 for none."""

    name: str
    words: list[str]
    codes: np.ndarray

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(indicator(self.name, word) for word in self.words)

    def values(self, table: Table, rows: np.ndarray, notes: list[str]) -> dict[str, np.ndarray]:
        codes = self.codes[rows]
        notes.append(f"Took {self.name!r} as categories, with a column for each of {listing(self.words)}.")
        if len(others := rows[codes == len(self.words)]):
            notes.append(
                f"{self.name!r} has other words in {counted(len(others), 'row')} ({table.where(others)}), which count "
                "as none of those."
            )
        return {name: np.where(codes < 0, np.nan, codes == at) for at, name in enumerate(self.columns)}


def read_categories(
    table: Table, own: str, name: str, rows: np.ndarray, known: Sequence[str] | None, missing: Sequence[str]
) -> Categories | None:
    """The column `own` as the categories `known`, or else as the first to appear in `rows`. None for bad numbers."""
    codes, texts = distinct_texts(as_text(table.columns[own]))
    folded = [fold(text) for text in texts]
    absent = {*_ABSENT, *map(fold, missing)}
    if known is None:
        spelt: dict[str, str] = {}
        for code in pd.unique(codes[rows]):
            if folded[code] not in absent:
                spelt.setdefault(folded[code], texts[code])
        found = list(spelt.values())
        if 2 * sum(bool(_QUANTITY.fullmatch(word)) or looks_like_date(word) for word in found[:200]) >= len(
            found[:200]
        ):
            return None
        if len(found) > max(MOST_CATEGORIES, len(rows) / 4):
            raise DataError(
                f"The column {own!r} of {table.name} holds {len(found):,} different texts, too many for categories. "
                "Leave it out, or group them into a few."
            )
        known = found[:MOST_CATEGORIES]
    places = {fold(word): at for at, word in enumerate(known)}
    recoded = [-1 if text in absent else places.get(text, len(known)) for text in folded]
    return Categories(name, list(known), np.array(recoded)[codes])
