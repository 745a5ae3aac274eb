"""Checking a user's own features before a search: which columns they read, and that none looks ahead."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from search.problem.build import Problem
from search.problem.options import Settings
from wpf_models.errors import SettingError
from wpf_models.features.own import Function, computed, differing, span_of, training_table
from wpf_models.imports import import_named

_CUTS = 12
_MOST_COLUMNS = 200


def functions_of(paths: Mapping[str, str]) -> dict[str, Function]:
    return {name: import_named(path, "feature") for name, path in paths.items()}


def with_further_columns(settings: Settings, functions: Mapping[str, Function]) -> Settings:
    """Add the columns that the functions read to the past covariates. That needs the target's name."""
    if settings.target is None or not functions:
        return settings
    further = _further_columns(functions, [settings.target, *settings.past, *settings.known])
    return replace(settings, past=(*settings.past, *further))


def _further_columns(functions: Mapping[str, Function], columns: Sequence[str]) -> list[str]:
    """Return the columns beyond these that the functions ask for, found by calling them on a made-up table."""
    times, further = pd.date_range("2020-01-01", periods=64, freq="h", name="time"), list[str]()
    for function in functions.values():
        with suppress(Exception):  # any other fault is reported from the real table
            while len(further) < _MOST_COLUMNS:
                table = pd.DataFrame(dict.fromkeys([*columns, *further], np.linspace(1, 2, len(times))), times)
                if not (missing := _missing(function, table)) or missing in table:
                    break
                further.append(missing)
    return further


def _missing(function: Function, table: pd.DataFrame) -> str | None:
    try:
        with np.errstate(all="ignore"):
            function(table)
    except AttributeError as error:
        return error.name if isinstance(error.obj, pd.DataFrame) else None
    except KeyError as error:
        key = error.args[0]
        return key if isinstance(key, str) and "[" not in key else None
    return None


def check_features(functions: Mapping[str, Function], problem: Problem) -> None:
    """Refuse a function that fails, looks ahead, or depends on where the table starts. The holdout is not read."""
    if not functions:
        return
    site = max(problem.sites, key=lambda site: site.end)
    table = training_table(site.series, site.end)
    for name, function in functions.items():
        try:
            _check_causal(name, function, table)
            span_of(name, function, table)
        except SettingError:
            raise
        except Exception as error:
            raise SettingError(
                f"The feature {name!r} fails with {type(error).__name__}: {error}. Its table has the columns "
                f"{', '.join(table)}; name any others with --past."
            ) from error


def _check_causal(name: str, function: Function, table: pd.DataFrame) -> None:
    before, rng = computed(name, function, table), np.random.default_rng(0)
    if differing(before, computed(name, function, table), slice(None), slice(None)):
        raise SettingError(f"The feature {name!r} gives other values at each call. Seed it inside the function.")
    for cut in rng.integers(len(table) // 2, len(table) - 1, _CUTS):
        # A gap at the cut shows a function that fills gaps from later values.
        gappy = table.copy()
        gappy.iloc[cut - 1 : cut, 1:] = np.nan
        for given, expected in ((table, before), (gappy, None)):
            try:
                expected = expected or computed(name, function, given)
            except ValueError:  # it takes no gaps
                continue
            for change, changed in _other_futures(given, cut, rng):
                after = computed(name, function, changed)
                if found := differing(expected, after, slice(cut), slice(cut)):
                    column, row = found
                    raise SettingError(
                        f"The feature {name!r} looks ahead. Its value at {table.index[row].isoformat()} was "
                        f"{expected[column][row]:.6g}, and became {after.get(column, [np.nan] * cut)[row]:.6g} when "
                        f"only the rows from {table.index[cut].isoformat()} on were {change}. Read no later row: avoid "
                        "shift(-1), center=True, bfill, interpolate and statistics of a whole column."
                    )


def _other_futures(table: pd.DataFrame, cut: int, rng: np.random.Generator) -> Iterator[tuple[str, pd.DataFrame]]:
    reach = (table.max() - table.min()).fillna(0).to_numpy() + 1
    for change, shift in (("raised", 2 * reach), ("lowered", -2 * reach)):
        changed = table.copy()
        changed.iloc[cut:] += shift * rng.uniform(1, 2, (len(table) - cut, 1))
        yield change, changed
    yield "removed", table[:cut]
