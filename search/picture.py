"""A forecast and its bands after the newest measurements, as a picture."""

import io
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from wpf_models import Fleet, Pipeline
from wpf_models.errors import SettingError
from wpf_models.files import write_bytes
from wpf_models.series import Series
from wpf_models.sources import Source, series_of

FORMATS = (".png", ".svg", ".pdf")
MOST_PANELS = 24


def check_picture(path: Path) -> None:
    if path.suffix.lower() not in FORMATS:
        raise SettingError(f"--plot writes {', '.join(FORMATS)}; {path.name} is none of them.")


def draw_forecast(
    model: Pipeline | Fleet, table: pd.DataFrame, source: Source, weather: Source | None, path: Path
) -> None:
    from matplotlib.figure import Figure

    if isinstance(model, Pipeline):
        panels = [("", series_of(model._task, source, weather), table, table.attrs["origin"])]
    else:
        series = model._each(source, lambda site, sites: series_of(site._task, sites, weather))
        groups = table.groupby("site", sort=False)
        panels = [(f"{site}: ", series[site], rows, rows["origin"].iloc[0]) for site, rows in groups]
    if len(panels) > MOST_PANELS:
        raise SettingError(f"--plot draws up to {MOST_PANELS} sites, and there are {len(panels)}. Give --select.")
    figure = Figure(figsize=(9, 1 + 3 * len(panels)), layout="constrained")
    for axes, panel in zip(figure.subplots(len(panels), squeeze=False)[:, 0], panels, strict=True):
        _draw_panel(axes, *panel)
    content = io.BytesIO()
    figure.savefig(content, format=path.suffix[1:].lower(), dpi=120)
    write_bytes(path, content.getvalue())


def _draw_panel(axes: Any, prefix: str, series: Series, table: pd.DataFrame, origin: pd.Timestamp) -> None:
    from matplotlib.dates import ConciseDateFormatter

    task, row = series.task, round(series.position(origin, "The origin"))
    rows = np.arange(max(0, row - max(3 * task.reach, 24)), min(len(series), row + task.leads[-1] + 1))
    for low, high, name, alpha in (("q05", "q95", "90%", 0.18), ("q20", "q80", "60%", 0.3)):
        axes.fill_between(table.index, table[low], table[high], color="C0", alpha=alpha, linewidth=0, label=name)
    axes.plot(series.times(rows), series.actual[rows], color="0.15", linewidth=1.2, label="measured")
    axes.plot(table.index, table["forecast"], color="C0", marker=".", label="forecast")
    axes.axvline(origin, color="0.5", linestyle=":")
    axes.set_title(f"{prefix}{task.target}, forecast from {origin:%Y-%m-%d %H:%M %Z}", loc="left", parse_math=False)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(axes.xaxis.get_major_locator()))
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False, ncols=4)
