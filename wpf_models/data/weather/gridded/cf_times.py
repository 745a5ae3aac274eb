"""Issue time, lead and valid time by the CF conventions, or else by the names that are usual."""

from typing import Any

import numpy as np

from wpf_models.data.durations import parse_duration
from wpf_models.data.weather.gridded.fields import Request
from wpf_models.errors import DataError, SettingError, unknown

_STANDARD = {"forecast_reference_time": "issue", "forecast_period": "lead"}
_USUAL = {
    "issue": "forecast_reference_time reference_time reftime ref_time issue_time init_time init initial_time "
    "initialization_time base_time analysis_time run run_time",
    "lead": "forecast_period step lead lead_time leadtime prediction_timedelta forecast_hour fhour",
}


def time_roles(dataset: Any, request: Request, file: str) -> dict[str, str]:
    """Each variable of time as "issue", "lead", "valid", or "time" where it does not say which."""
    given = {name: role for role in ("issue", "valid", "lead") if (name := getattr(request, role))}
    for name, role in given.items():
        if name not in dataset.variables:
            raise DataError(f"{file}: {unknown('variable', name, dataset.variables)}")
        if (role != "lead") != (dataset.variables[name].dtype.kind == "M"):
            raise DataError(f"{name!r} in {file} cannot be the {role} time. Give another with --weather-{role}.")
    bounds = {one.attrs.get("bounds") or one.encoding.get("bounds") for one in dataset.variables.values()}
    found = {name: _role(name, one, file) for name, one in dataset.variables.items() if name not in bounds}
    return {name: role for name, role in found.items() if role and role not in given.values()} | given


def _role(name: str, variable: Any, file: str) -> str | None:
    stated = _STANDARD.get(variable.attrs.get("standard_name"))
    usual = next((role for role, names in _USUAL.items() if name.lower() in names.split()), None)
    if variable.dtype.kind == "O" and "calendar" in variable.encoding:
        raise DataError(
            f"The times of {file} are not real ones: their calendar is {variable.encoding['calendar']!r}, or they lie "
            "centuries away. Give weather with real dates."
        )
    if variable.dtype.kind == "M":
        return "issue" if "issue" in (stated, usual) else "valid" if name.lower().startswith("valid") else "time"
    if "issue" in (stated, usual):
        raise DataError(
            f"The issue time {name!r} in {file} is no time. Give it units such as 'hours since 2024-01-01'."
        )
    return "lead" if "lead" in (stated, usual) else None


def times_of(dataset: Any, roles: dict[str, str], dims: set[str], file: str) -> tuple[Any, Any]:
    """The issue and valid times of a variable over `dims`. The first is None without runs, and both without times."""
    found = {}
    for name in sorted(roles, key=lambda name: (dataset.variables[name].ndim, name.lower() == "time")):
        variable = dataset.variables[name].to_base_variable()
        variable = variable.squeeze([dim for dim in variable.dims if dim not in dims and variable.sizes[dim] == 1])
        if set(variable.dims) <= dims:
            found[roles[name]] = _lead(name, variable, file) if roles[name] == "lead" else variable
    issue, lead, valid, time = (found.get(role) for role in ("issue", "lead", "valid", "time"))
    if time is not None:
        has_own_axis = lead is not None and not set(lead.dims) <= set(time.dims)
        # Beside a valid time, or with an axis of leads for each, a bare time is the run's.
        if (valid is not None and issue is None) or (valid is None and issue is None and has_own_axis):
            issue = time
        elif valid is None:
            valid = time
    if lead is not None and (issue is None) != (valid is None):
        issue, valid = (valid - lead, valid) if issue is None else (issue, issue + lead)
    return issue, issue if valid is None else valid


def _lead(name: str, variable: Any, file: str) -> Any:
    if variable.dtype.kind == "m":
        return variable
    unit = str(variable.attrs.get("units", "hours" if "hour" in name.lower() else ""))
    try:
        length = 1 if unit == "nanoseconds" else parse_duration(f"1{unit}").value
    except SettingError:
        raise DataError(
            f"The lead {name!r} in {file} has the units {unit!r}. Give it hours, minutes or seconds."
        ) from None
    seconds = np.round(np.asarray(variable.values, dtype=np.float64) * length / 1e9)
    is_known = np.abs(seconds) < 1e9
    leads = np.where(is_known, seconds, 0).astype(np.int64).astype("m8[s]")
    return type(variable)(variable.dims, np.where(is_known, leads, np.timedelta64("NaT", "s")))
