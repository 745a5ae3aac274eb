"""A model's members as a table, and a model or a run as a notebook shows it."""

from collections.abc import Mapping
from html import escape
from typing import Any

import pandas as pd

_COLUMNS = ["trial", "pipeline", "weight", "score", "description"]
_MOST_ROWS = 20


def members_table(by_site: Mapping[str | None, Mapping[str, Any]]) -> pd.DataFrame:
    """`by_site` holds each site's `info`, or under None that of a model with one set of members."""
    rows = [member | {"site": site} for site, info in by_site.items() for member in info["members"]]
    table = pd.DataFrame(rows, columns=_COLUMNS if None in by_site else ["site", *_COLUMNS])
    return table.astype({"trial": "Int64"})


def holdout_table(holdout: Mapping[str, Any] | None) -> pd.DataFrame:
    scores = {name: holdout[name] for name in ("winner", "persistence") if holdout and name in holdout}
    return pd.DataFrame(scores, index=["rmse", "mae", "skill"]).T.rename_axis("holdout").reset_index()


def as_html(title: str, *parts: str | pd.DataFrame) -> str:
    """Return a heading, then a paragraph for each text and a table for each frame. All of it is escaped."""

    def shown(part: str | pd.DataFrame) -> str:
        if isinstance(part, str):
            return f"<p>{escape(part)}</p>"
        table = part.drop(columns="description", errors="ignore")
        return str(table.to_html(index=False, max_rows=_MOST_ROWS, float_format="{:.4g}".format, border=0, na_rep=""))

    return f"<div><p><strong>{escape(title)}</strong></p>{''.join(shown(part) for part in parts if len(part))}</div>"
