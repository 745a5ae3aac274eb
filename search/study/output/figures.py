"""The study's figures, as PDF and SVG."""

import io
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.dates import ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from search.study.analysis import PLACE
from search.study.contenders import PERSISTENCE
from search.study.entries import LEAKS
from search.study.forecast_table import KEYS
from search.study.output.tables import headline, marked, one_line, places, with_legend
from wpf_models.arrays import Floats

_HONEST, _LEAKING = "#1565a8", "#b3372b"
_STYLE = {
    "text.parse_math": False,  # a name with dollar signs is text
    "text.usetex": False,
    "font.size": 9,
    "svg.fonttype": "none",
    "svg.hashsalt": "wpf",
    "pdf.fonttype": 42,  # journals refuse type 3
    "axes.spines.top": False,
    "axes.spines.right": False,
}
FEWEST_SETS = 5  # for a critical-difference diagram: with fewer, Nemenyi's test has hardly any power
_SHOWN_ORIGINS, _MOST_CASES = 150, 6
_UNDATED = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}
Drawn = Iterator[tuple[str, Figure]]


@dataclass(frozen=True)
class Picture:
    table: str  # that it illustrates
    name: str
    caption: str
    content: dict[str, bytes]  # by format


def _intervals(rows: pd.DataFrame, labels: list[str], column: str, axis: str) -> Figure:
    figure = Figure(figsize=(5, 0.5 + 0.24 * len(rows)))
    axes = figure.add_subplot()
    values, lows, highs = (rows[column + end].to_numpy(float) for end in ("", "_low", "_high"))
    colours, at = np.where(rows["leak"] == LEAKS, _LEAKING, _HONEST), np.arange(len(rows))
    axes.axvline(0, color="0.6", linewidth=0.8)
    axes.hlines(at, lows, highs, colors=list(colours))
    axes.scatter(values, at, s=18, facecolors=np.where(colours == _LEAKING, "white", colours), ec=colours, zorder=3)
    axes.set_yticks(at, labels)
    axes.set(xlabel=axis, ylim=(len(rows) - 0.5, -0.5))
    axes.grid(axis="y", color="0.93")
    return figure


def _skills(errors: pd.DataFrame) -> Drawn:
    for place, rows in places(headline(errors[~errors["failed"]])):
        labels = [marked(row.contender, row.leak) for row in rows.itertuples()]
        caption = with_legend(f"Skill and its interval on {place}.", rows["leak"])
        yield caption, _intervals(rows, labels, "skill", "skill over persistence, %")


def _by_lead(leads: pd.DataFrame) -> Drawn:
    for place, rows in places(leads, ["horizon"]):
        errors = rows.pivot(index=["data", "lead"], columns="contender", values="rmse")
        skills = 100 * (1 - errors.div(errors[PERSISTENCE].where(errors[PERSISTENCE] > 0), axis=0))
        skills = skills.groupby("lead").mean().loc[:, errors[errors[PERSISTENCE].notna()].notna().all()]
        if len(skills) < 2:
            continue
        figure = Figure(figsize=(5, 3.4))
        axes, named = figure.add_subplot(), rows[rows["contender"].isin(skills)].drop_duplicates("contender")
        for k, row in enumerate(named.itertuples()):
            style = f"C{k % 10}{'os^vDx'[k // 10 % 6]}{'--' if row.leak == LEAKS else '-'}"
            # A legend leaves out a label that starts with an underscore.
            axes.plot(skills[row.contender], style, markersize=3, label=f" {marked(row.contender, row.leak)}")
        axes.set(xlabel="lead, steps", ylabel="skill over persistence, %")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
        mean = ", as a mean over the data sets" * (rows["data"].nunique() > 1)
        yield with_legend(f"Skill at each lead{mean}, {place}.", named["leak"]), figure


def _forecasts(forecasts: pd.DataFrame) -> Drawn:
    for place, rows in islice(places(forecasts, PLACE[:2]), _MOST_CASES):
        lead, seed = rows["lead"].iloc[0], rows["seed"].iloc[0]
        rows = rows[(rows["lead"] == lead) & (rows["seed"] == seed)][-_SHOWN_ORIGINS:]
        figure = Figure(figsize=(7, 3))
        axes, times = figure.add_subplot(), pd.to_datetime(rows["time"], utc=True)
        axes.plot(times, rows["actual"], color="black", linewidth=1.4, label="measured")
        names = rows.drop(columns=[*KEYS, PERSISTENCE]).dropna(axis=1, how="all").columns
        for name in names:
            axes.plot(times, rows[name], "--" if name.endswith("(LEAKS)") else "-", lw=0.8, label=f" {one_line(name)}")
        axes.xaxis.set_major_formatter(ConciseDateFormatter(axes.xaxis.get_major_locator()))
        axes.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
        leaks = pd.Series([LEAKS for name in names if name.endswith("(LEAKS)")], dtype=str)
        yield with_legend(f"Forecasts at lead {lead} from the last {len(rows)} origins of {place}.", leaks), figure


def alike_groups(ranks: Floats, difference: float) -> list[tuple[int, int]]:
    """The first and last position of each longest run of sorted ranks that lie within `difference`."""
    lasts = np.searchsorted(ranks, ranks + difference, side="right") - 1
    return [(k, int(last)) for k, last in enumerate(lasts) if last > k and (k == 0 or last > lasts[k - 1])]


def _critical_differences(ranks: pd.DataFrame) -> Drawn:
    for place, rows in places(ranks, PLACE[1:]):
        means, difference, count = rows["mean_rank"].to_numpy(float), rows["critical_difference"].iloc[0], len(rows)
        if rows["data_sets"].iloc[0] < FEWEST_SETS or difference >= count - 1:  # no two ranks could differ by it
            continue
        groups, half = alike_groups(means, difference), (count + 1) // 2
        depth = 0.5 * len(groups) + half + 1
        figure = Figure(figsize=(4.5, 0.22 * (depth + 3)))
        axes = figure.add_axes((0, 0, 1, 1), xlim=(1, count), ylim=(depth, -3))
        axes.spines[["left", "bottom"]].set_visible(False)
        axes.spines["top"].set(visible=True, position=("data", 0))
        axes.xaxis.tick_top()
        axes.set(xticks=range(1, count + 1, 1 + count // 20), yticks=[])
        axes.plot([1, 1 + difference], [-2, -2], color="black", marker="|")
        axes.text(1, -2.3, f"critical difference {difference:.2f}", va="bottom")
        for k, row in enumerate(rows.itertuples()):
            edge, side, line = (1, "right", k) if k < half else (count, "left", count - 1 - k)
            height, label = 0.5 * len(groups) + 1 + line, f" {marked(row.contender, row.leak)}, {row.mean_rank:.2f} "
            axes.plot([means[k], means[k], edge], [0, height, height], color="0.4", linewidth=0.8, clip_on=False)
            axes.text(edge, height, label, ha=side, va="center")
        for k, (first, last) in enumerate(groups):
            axes.plot(means[[first, last]], [0.5 * (k + 1)] * 2, color=_HONEST, linewidth=3, marker=".", clip_on=False)
        caption = f"Mean ranks, {place}. A bar joins contenders that Nemenyi's test cannot tell apart."
        yield with_legend(caption, rows["leak"]), figure


def _ablations(ablations: pd.DataFrame) -> Drawn:
    for place, rows in places(headline(ablations)):
        labels = [marked(f"{one_line(row.contender)} without {row.without}", row.leak) for row in rows.itertuples()]
        caption = with_legend(f"The change in error when one part is removed, on {place}.", rows["leak"])
        yield caption, _intervals(rows, labels, "change", "change in error, %")


def draw_all(frames: dict[str, pd.DataFrame]) -> list[Picture]:
    kinds = (
        ("errors", "skill", _skills(frames["errors"])),
        ("errors", "leads", _by_lead(frames["leads"])),
        ("errors", "forecasts", _forecasts(frames["forecasts"])),
        ("ranks", "ranks", _critical_differences(frames["ranks"])),
        ("ablations", "ablations", _ablations(frames["ablations"])),
    )
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        return [
            Picture(table, f"{name}-{number}", caption, {form: _saved(figure, form) for form in _UNDATED})
            for table, name, drawn in kinds
            for number, (caption, figure) in enumerate(drawn, 1)
        ]


def _saved(figure: Figure, form: str) -> bytes:
    content = io.BytesIO()
    figure.savefig(content, format=form, bbox_inches="tight", metadata=_UNDATED[form])
    return content.getvalue()
