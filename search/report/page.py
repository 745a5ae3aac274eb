"""Filling a template, with everything that the page needs inside it."""

import base64
import hashlib
import json
from importlib.resources import files
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from search.report.words import FILTERS
from search.store.folder import plain

_TEMPLATES = Environment(loader=PackageLoader("search.report", "assets"), autoescape=True, undefined=StrictUndefined)
_TEMPLATES.filters.update(FILTERS)


def _text(package: str, path: str) -> str:
    return files(package).joinpath(path).read_text(encoding="utf-8")


def _policy(scripts: list[str]) -> str:
    """No network, and no script but ours. Plotly sets styles inline, and saves pictures through blobs."""
    digests = (base64.b64encode(hashlib.sha256(script.encode()).digest()).decode() for script in scripts)
    allowed = " ".join(f"'sha256-{digest}'" for digest in digests)
    return (
        f"default-src 'none'; script-src {allowed}; style-src 'unsafe-inline'; img-src data: blob:; "
        "base-uri 'none'; form-action 'none'"
    )


def render(template: str, charts: dict[str, Any] | None = None, **context: Any) -> str:
    """Plotly is embedded only if there are `charts`, which is the data that charts.js draws."""
    scripts = [_text("search.report", "assets/tables.js")]
    if charts:
        scripts += [_text("plotly", "package_data/plotly.min.js"), _text("search.report", "assets/charts.js")]
    # Without "<", no text in the data can end its element or open a comment.
    data = json.dumps(plain(charts), separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    page = _TEMPLATES.get_template(template).render(
        policy=_policy(scripts),
        style=Markup(_text("search.report", "assets/report.css")),
        scripts=[Markup(script) for script in scripts],
        charts=charts,
        chart_data=Markup(data),
        **context,
    )
    # A path that is not valid UTF-8 reaches Python with lone surrogates.
    return page.encode(errors="backslashreplace").decode()
