"""What gridded files hold, without reading their values."""

import os
from typing import Any

import numpy as np
import pandas as pd

from wpf_models.data.weather.gridded.fields import Request
from wpf_models.data.weather.gridded.files import find_files
from wpf_models.data.weather.gridded.merge import by_name, is_hindsight
from wpf_models.data.weather.gridded.reader import read_fields
from wpf_models.data.weather.runs import hindsight_warning


def gridded_contents(source: str | os.PathLike[str]) -> dict[str, Any]:
    """Plain values, fit for JSON."""
    notes: list[str] = []
    files = find_files(source, notes)
    fields, told = read_fields(files, Request())
    hindsight = is_hindsight(fields)
    valid = np.concatenate([field.valid for field in fields])
    issued = [] if hindsight else [(field.issue, field.valid) for field in fields if field.issue is not None]
    issues = sorted({int(issue) for issue, _ in issued for issue in np.unique(issue)})
    leads = sorted({float(lead) for issue, ahead in issued for lead in np.unique(ahead - issue) / 3.6e12})

    def when(moment: int) -> str:
        return str(pd.Timestamp(moment, tz="UTC").isoformat())

    return {
        "kind": "reanalysis" if hindsight else "forecast",
        "formats": sorted({file.format for file in files}),
        "files": len(files),
        "grids": list(dict.fromkeys(field.grid for field in fields)),
        "runs": len(issues),
        "first_issue": when(issues[0]) if issues else None,
        "last_issue": when(issues[-1]) if issues else None,
        "lead_hours": leads,
        "start": when(valid.min()),
        "end": when(valid.max()),
        "variables": {
            one.name: {"unit": one.fields[0].unit, "description": one.fields[0].about, "members": one.members}
            for one in by_name(fields)
        },
        "notes": [*notes, *told],
        "warnings": [hindsight_warning(os.path.basename(source) or str(source))] if hindsight else [],
    }
