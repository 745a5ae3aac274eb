"""Pictures of a forecast, of the holdout and of components."""

import io
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.dates import ConciseDateFormatter
from matplotlib.figure import Figure

from wpf_models.data.writing import write_bytes
from wpf_models.dataset.series import Series
from wpf_models.errors import SettingError, check_known
from wpf_models.serving.frames import Forecasts

FORMATS = (".png", ".svg", ".pdf")
MOST_PANELS, MOST_COMPONENTS = 24, 34


class _Picture(Figure):
    """A notebook shows it even if pyplot has not been imported."""

    def _repr_png_(self) -> bytes:
        self.savefig(content := io.BytesIO(), format="png")
        return content.getvalue()


def check_picture(path: Path) -> None:
    if path.suffix.lower() not in FORMATS:
        raise SettingError(f"--plot writes {', '.join(FORMATS)}; {path.name} is none of them.")


def draw_forecast(found: dict[str, Forecasts], path: Path) -> None:
    content = io.BytesIO()
    forecast_figure(found).savefig(content, format=path.suffix[1:].lower(), dpi=120)
    write_bytes(path, content.getvalue())


def forecast_figure(found: dict[str, Forecasts]) -> Figure:
    panels = [(f"{site}: " * bool(site), each.series, each.by_time()) for site, each in found.items()]
    if len(panels) > MOST_PANELS:
        raise SettingError(f"--plot draws up to {MOST_PANELS} sites, and there are {len(panels)}. Give --select.")
    figure = _Picture(figsize=(9, 1 + 3 * len(panels)), layout="constrained")
    for axes, panel in zip(figure.subplots(len(panels), squeeze=False)[:, 0], panels, strict=True):
        _draw_panel(axes, *panel)
    return figure


def _draw_panel(axes: Any, prefix: str, series: Series, table: pd.DataFrame) -> None:
    origin = table.attrs["origin"]
    task, row = series.task, round(series.position(origin, "The origin"))
    rows = np.arange(max(0, row - max(3 * task.last_step, 24)), min(len(series), row + task.leads[-1] + 1))
    _draw_intervals(axes, table)
    axes.plot(series.times(rows), series.actual[rows], color="0.15", linewidth=1.2, label="measured")
    axes.plot(table.index, table["forecast"], color="C0", marker=".", label="forecast")
    axes.axvline(origin, color="0.5", linestyle=":")
    _label(axes, f"{prefix}{task.target}, forecast from {origin:%Y-%m-%d %H:%M %Z}")


def _draw_intervals(axes: Any, table: pd.DataFrame) -> None:
    for low, high, name, alpha in (("q05", "q95", "90%", 0.18), ("q20", "q80", "60%", 0.3)):
        axes.fill_between(table.index, table[low], table[high], color="C0", alpha=alpha, linewidth=0, label=name)


def _label(axes: Any, title: str) -> None:
    axes.set_title(title, loc="left", parse_math=False)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(axes.xaxis.get_major_locator()))
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False, ncols=4)


def holdout_figure(holdout: pd.DataFrame, lead: int | None, site: str | None) -> Figure:
    sites = list(holdout["site"].astype(str).unique()) if "site" in holdout else []
    if sites or site is not None:
        check_known("site", sites, site := sites[0] if site is None else str(site))
        holdout = holdout[holdout["site"].astype(str) == site]
    leads = sorted(holdout["lead"].unique())
    if (lead := leads[0] if lead is None else lead) not in leads:
        raise SettingError(f"The holdout has the leads {leads[0]} to {leads[-1]}, and not {lead!r}.")
    table = holdout[holdout["lead"] == lead].set_index("time")
    figure = _Picture(figsize=(11, 4), layout="constrained")
    axes = figure.subplots()
    _draw_intervals(axes, table)
    axes.plot(table.index, table["actual"], color="0.15", linewidth=0.8, label="measured")
    axes.plot(table.index, table["forecast"], color="C0", linewidth=0.8, label="forecast")
    _label(axes, f"{site}: " * bool(sites) + f"Holdout at lead {lead}")
    return figure


def draw_components(table: pd.DataFrame, title: str, say: Callable[[str], None]) -> bytes:
    """A panel for the series and for each component. Filled steps are left blank, so that they do not pass for data."""
    names = list(table.columns[1:-1])
    if len(names) > MOST_COMPONENTS:
        say(f"The picture shows the slowest {MOST_COMPONENTS - 1} of the {len(names) - 1} components; the CSV has all.")
        names = [names[0], *names[1 - MOST_COMPONENTS :]]
    times, measured = table["time"].dt.tz_localize(None).to_numpy(), ~table["filled"]
    alone = measured & ~measured.shift(1, fill_value=False) & ~measured.shift(-1, fill_value=False)
    picture = io.BytesIO()
    style: Any = {"text.parse_math": False, "text.usetex": False, "date.converter": "concise", "font.size": 9}
    with matplotlib.rc_context(style | {"agg.path.chunksize": 10_000}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the CSV keeps the name whole
        figure = Figure(figsize=(12, 0.9 + 1.15 * len(names)), dpi=110, layout="constrained")
        panels = figure.subplots(len(names), sharex=True)
        for panel, name in zip(panels, names, strict=True):
            colour = "#222222" if name == names[0] else "#999999" if name.endswith("_discarded") else "#1f6fb2"
            panel.plot(times, table[name].where(measured), color=colour, linewidth=0.6)
            panel.plot(times[alone], table[name][alone], ".", color=colour, markersize=1.5)
            panel.set_title(name[:120], loc="left", fontsize=9, pad=2)
            panel.margins(x=0)
            panel.spines[["top", "right"]].set_visible(False)
        panels[-1].set_xlabel("time" if table["time"].dt.tz is None else f"time ({table['time'].dt.tz})")
        figure.suptitle(f"{title[-90:]} (whole series: for looking at, not for forecasting)")
        figure.savefig(picture, format="png")
    return picture.getvalue()
