"""The study's tables as a reader sees them: rounded, captioned and with leaks marked, in no format yet."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import pandas as pd

from search.console.text import number, printable
from search.evaluation.verdict import gain_text, p_text
from search.study.analysis import PLACE
from search.study.design import ALL_DATA, METRICS, Design
from search.study.entries import HONEST, LEAKS, UNCHECKED

MARKS = {HONEST: "", UNCHECKED: " (unchecked)", LEAKS: " (LEAKS)"}
_LEGENDS = {
    LEAKS: "LEAKS: it reads values measured after the origin, so it is no forecast and is not ranked.",
    UNCHECKED: "Unchecked: it could not be checked for leaks.",
}
_HEADINGS = {
    "mape": "MAPE, %",
    "smape": "sMAPE, %",
    "nrmse": "NRMSE, %",
    "nmae": "NMAE, %",
    "r2": "R²",
    "pinball": "pinball",
}
_NONE = "–"


@dataclass(frozen=True)
class Table:
    caption: str
    headings: list[str]
    words: int  # the first columns hold words, and the others numbers
    rows: list[list[str]]
    first_leaking: int | None = None  # the row from which a rule sets the leaking ones apart


def one_line(text: str) -> str:
    return printable(text).replace("\n", " ")


def marked(name: str, leak: str) -> str:
    return one_line(name) + MARKS[leak]


def with_legend(caption: str, leaks: pd.Series) -> str:
    return " ".join([one_line(caption), *(legend for leak, legend in _LEGENDS.items() if (leaks == leak).any())])


def places(frame: pd.DataFrame, keys: list[str] = PLACE) -> Iterator[tuple[str, pd.DataFrame]]:
    """Yield the rows of each data set, horizon and group of leads, with those in words."""
    for values, rows in frame.groupby(keys, sort=False):
        words = (value if key == "data" else f"{key} {value}" for key, value in zip(keys, values, strict=True))
        yield one_line(", ".join(words).replace(", leads all", ", all leads")), rows


def headline(frame: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of all data sets together, where there are several."""
    together = frame["data"] == ALL_DATA
    return frame[together] if together.any() else frame


def _number(value: float) -> str:
    return _NONE if pd.isna(value) else number(value)


def _gain(value: float) -> str:
    return _NONE if pd.isna(value) else gain_text(value)


def _p(value: float) -> str:
    return _NONE if pd.isna(value) else p_text(value)


def _estimate(row: dict[str, Any], name: str) -> str:
    shown, low, high = _number if name in METRICS else _gain, row[f"{name}_low"], row[f"{name}_high"]
    return shown(row[name]) + ("" if pd.isna(low) else f" [{shown(low)}, {shown(high)}]")


def error_table(caption: str, frame: pd.DataFrame, intervals: bool = True) -> Table:
    metrics = [name for name in frame if name in METRICS and frame[name].notna().any()]
    seeds = ["rmse_seed_sd"] if "rmse_seed_sd" in frame and metrics else []
    rows = []
    for row in frame.to_dict("records"):
        inside = _NONE if pd.isna(row["in_set"]) else f"{'yes' if row['in_set'] else 'no'} ({_p(row['p_set'])})"
        errors = [_estimate(row, name) if intervals else _number(row[name]) for name in metrics]
        skill = "failed" if row["failed"] else _estimate(row, "skill")
        name = marked(row["contender"], row["leak"])
        tests = [_p(row["p_skill"]), _p(row["p_reference"]), inside]
        rows.append([name, *errors, *(_number(row[key]) for key in seeds), skill, *tests])
    headings = [*(_HEADINGS.get(name, name.upper()) for name in metrics), *["seeds' SD of RMSE"] * len(seeds)]
    headings = ["contender", *headings, "skill, %", "p", "reference, Holm", "in the set"]
    return Table(with_legend(caption, frame["leak"]), headings, 1, rows, _first_leaking(frame))


def _first_leaking(frame: pd.DataFrame) -> int | None:
    leaking = frame["leak"].to_numpy() == LEAKS
    return int(leaking.argmax()) if leaking.any() else None


def _leaks_last(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.sort_values("leak", key=lambda leak: leak == LEAKS, kind="stable")


class Tables:
    """Each method gives the tables that show the CSV file of its name."""

    TITLES = (
        ("errors", "Errors"),
        ("pairs", "Chosen pairs"),
        ("ranks", "Ranks across data sets"),
        ("ablations", "Ablations"),
        ("tests", "Tests of all pairs"),
        ("cost", "Cost"),
        ("contenders", "Contenders"),
        ("failures", "Failures"),
    )

    def __init__(self, design: Design, frames: dict[str, pd.DataFrame]) -> None:
        self._design, self._frames = design, frames
        self._leak = dict(zip(frames["contenders"]["contender"], frames["contenders"]["leak"], strict=True))
        self._sure = f"{100 * (1 - design.level):g}%"
        self._error = "RMSE" if design.loss == "squared" else "MAE"

    def of(self, name: str) -> list[Table]:
        return list(getattr(self, f"_{name}")(self._frames[name])) if len(self._frames[name]) else []

    def _name(self, name: str) -> str:
        return marked(name, self._leak[name])

    def _errors(self, frame: pd.DataFrame) -> Iterator[Table]:
        for place, rows in places(frame):
            yield error_table(
                f"Errors on {place}, from {rows['origins'].iloc[0]:,} origins, with {self._sure} intervals. Skill is "
                "over persistence, and p is its own Diebold-Mariano test. Reference: the p-value against "
                f"{self._name(self._design.reference)} in {self._error}, with Holm's correction. The set is the "
                f"{self._sure} model confidence set.",
                rows,
            )

    def _contrasts(self, frame: pd.DataFrame, what: str, other: str) -> Iterator[Table]:
        for place, rows in places(_leaks_last(frame)):
            cells = [
                [
                    self._name(row["contender"]),
                    self._name(row[other]) if other == "against" else marked(row[other], row["leak"]),
                    *(_estimate(row, "change"), _p(row["p_value"]), _p(row["p_holm"])),
                ]
                for row in rows.to_dict("records")
            ]
            caption = (
                f"The change in {self._error} {what}, on {place}, with {self._sure} intervals. Each interval goes with "
                "its p; Holm's correction is for the whole table."
            )
            if other == "without" and ((rows["change"].abs() < 1e-6) & rows["p_value"].isna()).any():
                caption += " A removal that changed no forecast is not tested."
            headings = ["contender", other, "change, %", "p", "p, Holm"]
            yield Table(with_legend(caption, rows["leak"]), headings, 2, cells, _first_leaking(rows))

    def _pairs(self, frame: pd.DataFrame) -> Iterator[Table]:
        return self._contrasts(frame, "from the second contender to the first", "against")

    def _ablations(self, frame: pd.DataFrame) -> Iterator[Table]:
        return self._contrasts(frame, "when one part is removed", "without")

    def _tests(self, frame: pd.DataFrame) -> Iterator[Table]:
        for place, rows in places(frame):
            names, cells = list(dict.fromkeys([*rows["contender"], *rows["against"]])), {}
            for row in rows.itertuples():
                differ = row.p_holm < self._design.level
                cells[row.contender, row.against] = _p(row.p_holm) + "*" * (differ and row.change < 0)
                cells[row.against, row.contender] = _p(row.p_holm) + "*" * (differ and not row.change < 0)
            caption = (
                f"Diebold-Mariano p-values on {place}, with Holm's correction over all pairs. A star shows that the "
                "row is significantly better than the column."
            )
            body = [
                [f"{k}. {self._name(name)}", *(cells.get((name, other), "") for other in names)]
                for k, name in enumerate(names, 1)
            ]
            yield Table(with_legend(caption, rows["leak"]), ["contender", *map(str, range(1, len(names) + 1))], 1, body)

    def _ranks(self, frame: pd.DataFrame) -> Iterator[Table]:
        for place, rows in places(frame, PLACE[1:]):
            first = rows.iloc[0]
            caption = (
                f"Mean ranks by {self._error} over {first['data_sets']} data sets, which count as "
                f"{first['independent_sets']:.1f} independent ones, {place}. Friedman's p: "
                f"{_p(first['friedman_p'])}. Nemenyi's critical difference: {first['critical_difference']:.2f}."
            )
            cells = [[self._name(row.contender), f"{row.mean_rank:.2f}"] for row in rows.itertuples()]
            yield Table(with_legend(caption, rows["leak"]), ["contender", "mean rank"], 1, cells)

    def _cost(self, frame: pd.DataFrame) -> Iterator[Table]:
        frame = _leaks_last(frame)
        cells = [
            [self._name(row.contender), _number(row.fit_seconds), _number(1000 * row.forecast_seconds)]
            for row in frame.itertuples()
        ]
        caption = (
            "CPU time on one core, as a mean over data sets, horizons and seeds. A search's is that of its trials."
        )
        headings = ["contender", "fitting, s", "one forecast, ms"]
        yield Table(with_legend(caption, frame["leak"]), headings, 1, cells, _first_leaking(frame))

    def _contenders(self, frame: pd.DataFrame) -> Iterator[Table]:
        frame = _leaks_last(frame)
        cells = [
            [self._name(row.contender), one_line(row.method), one_line(row.evidence)] for row in frame.itertuples()
        ]
        caption = with_legend("The contenders, and what is known about leaks.", frame["leak"])
        yield Table(caption, ["contender", "method", "leaks"], 3, cells, _first_leaking(frame))
        if len(frame := frame[frame["parameters"] != ""]):
            cells = [
                [self._name(row.contender), one_line(row.parameters), one_line(row.inputs)]
                for row in frame.itertuples()
            ]
            caption = with_legend("Parameters, and the groups of inputs with their numbers of columns.", frame["leak"])
            yield Table(caption, ["contender", "parameters", "inputs"], 3, cells, _first_leaking(frame))

    def _failures(self, frame: pd.DataFrame) -> Iterator[Table]:
        cells = [
            [self._name(row.contender), *map(one_line, (row.data, row.horizon, row.reason))]
            for row in frame.itertuples()
        ]
        caption = with_legend("Where a contender gave no forecasts.", frame["leak"])
        yield Table(caption, ["contender", "data", "horizon", "reason"], 4, cells)
