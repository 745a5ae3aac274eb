"""The page of one site's run."""

import math
import shlex
from collections import Counter
from typing import Any

import numpy as np

from search.folder import RunFolder
from search.records import STATUSES, Record, ranked
from search.report import series, trials
from search.report.page import render
from search.report.words import FORECASTERS, lead_axis, loss_name
from search.settings import read_config
from wpf_models.errors import RunError

MOST_LEAD_ROWS = 300


def resume_command(folder: RunFolder) -> str:
    path, config = str(folder.path.resolve()), folder / "config.yaml"
    if config.exists() and read_config(config).get("file") is None:
        return f"search.run(frame, out={path!r}, resume=True)"  # it was given a table, not a file
    return f"wpf search --resume --out {shlex.quote(path)}"


def _fleet_of(folder: RunFolder) -> RunFolder | None:
    parent = folder.path.resolve().parent
    fleet = RunFolder(parent.parent)
    return fleet if parent.name == "sites" and fleet.is_fleet else None


def _records(folder: RunFolder) -> list[Record]:
    try:
        return folder.records()
    except (ValueError, TypeError) as error:
        raise RunError(f"{folder / 'trials.jsonl'} is damaged: {error}.") from error


def _rounded(values: list[float | None]) -> list[float | None]:
    return [None if value is None else float(f"{value:.5g}") for value in values]


def _result_charts(folder: RunFolder, state: dict[str, Any], summary: dict[str, Any]) -> dict[str, Any]:
    data, scores, holdout = state["data"], summary["holdout"], series.read_holdout(folder / "holdout.csv")
    weights = np.array(summary["weights"], dtype=float)
    charts = {
        "leads": lead_axis(data["leads"], data["step_seconds"]),
        "errors": [
            {"key": key, "name": name}
            | {metric: _rounded(scores["by_lead"][key][metric]) for metric in ("rmse", "mae", "skill")}
            for key, name in FORECASTERS.items()
            if key in scores["by_lead"]
        ],
        "coverage": _rounded(scores["intervals_by_lead"]["picp"]),
        "components": series.components(folder / "components.csv"),
    }
    if np.ptp(weights, axis=1).max() > 1e-9:
        charts["weights"] = [
            {"name": m["pipeline"] + ("" if m["trial"] is None else f" (trial {m['trial']})"), "weights": row.round(4)}
            for m, row in zip(summary["members"], weights, strict=True)
        ]
    if holdout is not None and len(holdout):
        charts["forecasts"] = series.forecasts(holdout, data["step_seconds"], bool(state["task"]["issue_at"]))
        charts["calibration"] = series.calibration(holdout)
    return charts


def site_page(folder: RunFolder) -> str:
    state, records, fleet = folder.read_json("run.json"), _records(folder), _fleet_of(folder)
    summary = folder.read_json("summary.json") if (folder / "summary.json").exists() else None
    data, validation, objectives = state["data"], state["validation"], tuple(state["fixed"]["objectives"])
    rows, counts, loss = trials.rows_of(records), Counter(r.status for r in records), loss_name(validation["metric"])
    concluded = sum(summary["trials"].values()) if summary else 0
    charts = dict.fromkeys(("forecasts", "calibration", "components", "weights")) | {
        "target": data["target"],
        "loss": loss,
        "persistence": validation["persistence"],
        "timeline": {
            "folds": validation["folds"],
            "holdout": state["holdout"],
            "series": series.overview(folder / "data.parquet", data["target"]),
        },
        "progress": trials.progress(records),
    }
    return render(
        "run.html",
        charts | (_result_charts(folder, state, summary) if summary else {}),
        state=state,
        data=data,
        summary=summary,
        # What a resumed search did after the summary was written.
        newer_trials=len(records) - concluded,
        scored_again=bool(summary and state["times_scored"] > summary["holdout"]["times_scored"]),
        decomposition_tried=any(record.decomposed for record in ranked(records[:concluded])),
        resume=resume_command(fleet or folder),
        in_fleet=fleet is not None,
        forecasters=FORECASTERS,
        loss=loss,
        counts={status: counts[status] for status in STATUSES},
        rows=rows,
        choices=trials.choices(rows),
        objectives=objectives,
        pareto=trials.pareto(records, objectives),
        failures=trials.failures(records),
        lead_stride=math.ceil(len(data["leads"]) / MOST_LEAD_ROWS),
        most_rows=trials.MOST_ROWS,
        most_reasons=trials.MOST_REASONS,
        most_options=trials.MOST_OPTIONS,
        enough_trials=trials.ENOUGH_TRIALS,
    )
