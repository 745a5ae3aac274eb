"""Directions written as compass points."""

import re
import unicodedata
from collections.abc import Sequence

_POINTS = ("N", "NNE", "NE", "ENE", "E", "ESE", "SE", "SSE", "S", "SSW", "SW", "WSW", "W", "WNW", "NW", "NNW")
_DEGREES = {point: 22.5 * at for at, point in enumerate(_POINTS)}
# The letters for north, east, south and west. O is east in some languages and west in others.
_LETTERS = ("NESW", "NOSW", "NESO", "NOZW", "NOSV", "NØSV", "NÖSV", "NLSO", "СВЮЗ", "北東南西", "北东南西", "북동남서")
_WORDS = {"NORTH": "N", "EAST": "E", "SOUTH": "S", "WEST": "W"}
# Chinese names east or west first.
_TURNED = {"EN": "NE", "ES": "SE", "WS": "SW", "WN": "NW"}
_NO_DIRECTION = re.compile(r"(?i)calme?|c|cv|var(?:iable|iabel)?|vrb|still|windstille?|静穏|静风|靜風|정온")


def compass_readings(texts: Sequence[str], usual: str | None, share: float) -> dict[str, list[float]]:
    """The texts in degrees, by the letters of each language that fits best. Calms are NaN.

    Nothing fits unless that `share` of the texts are compass points. Languages that agree count once.
    """
    fitting: dict[str, list[float]] = {}
    most = share * len(texts)
    for letters in sorted(_LETTERS, key=lambda letters: letters != usual):
        degrees = [_degrees(text, letters) for text in texts]
        count = sum(one is not None for one in degrees)
        if count > most:
            fitting, most = {}, count
        read = [-1.0 if one is None else one for one in degrees]
        if count == most and read not in fitting.values() and usual not in fitting:
            fitting[letters] = read
    return {letters: [one if one >= 0 else float("nan") for one in read] for letters, read in fitting.items()}


def _degrees(text: str, letters: str) -> float | None:
    if _NO_DIRECTION.fullmatch(text):
        return -1.0
    point = re.sub(r"[-\s._/风風]|ERLY$", "", unicodedata.normalize("NFKC", text).upper())
    point = re.sub("|".join(_WORDS), lambda word: letters["NESW".index(_WORDS[word[0]])], point)
    if not set(point) <= set(letters):
        return None
    point = point.translate(str.maketrans(letters, "NESW"))
    return _DEGREES.get(point[:-2] + _TURNED.get(point[-2:], point[-2:]) if "北" in letters else point)
