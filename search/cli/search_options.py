"""The options of a search, by the panel of the help in which they stand. Their defaults live in `Settings`."""

from typing import Annotated, Any

from typer import Option


def _panel(title: str, **rows: tuple[type, str, str]) -> dict[str, Any]:
    return {
        name: Annotated[
            kind | None,
            Option(f"--{name.replace('_', '-')}", metavar=metavar or None, help=text, rich_help_panel=title),
        ]
        for name, (kind, metavar, text) in rows.items()
    }


TASK = _panel(
    "What to forecast",
    horizon=(str, "N|6h", "Steps ahead, or a duration."),
    past=(str, "A,B", "Covariates measured up to the origin."),
    known=(str, "A,B", "Covariates forecast ahead of the origin."),
    vectors=(str, "U:V,…", "The u/v pairs among the covariates, or 'none'."),
    capacity=(str, "N|COLUMN", "Installed capacity. With a column, its share is modelled."),
    exclude=(str, "COLUMN", "Rows that it flags are neither trained on nor scored."),
    holdout=(str, "0.2|TIME", "The last share of the data, or its first origin. Default: 0.2."),
    seed=(int, "N", "Default: 0."),
)
SERVICE = _panel(
    "Service conditions",
    leads=(str, "13-36", "Only these leads, in place of --horizon."),
    issue_at=(str, "11:00,…", "Only forecasts made at these local times."),
    latency=(str, "30min", "How old the newest measurement is at the origin."),
    weather=(str, "FILE", "Weather runs with issue and valid times."),
    weather_issue=(str, "COLUMN", "Default: issue_time."),
    weather_valid=(str, "COLUMN", "Default: valid_time."),
    weather_lead=(str, "COLUMN", "Hours or durations, in place of a valid time."),
    weather_delay=(str, "4h", "How long after its issue time a run arrives."),
    baseline=(str, "COLUMN", "Your present forecast, scored beside ours."),
    neighbours=(int, "N", "Other sites of the file to use as past covariates."),
    quantiles=(str, "0.025,…", "Levels besides q05 … q95."),
)
SEARCH = _panel(
    "The search",
    budget=(str, "120s", "Time for trials and ensemble. Default: 120s, or none with --trials."),
    trials=(int, "N", "Trials in all."),
    trial_limit=(str, "10min", "A trial fails after this long. Default: half the budget (at least 60s), or 1h."),
    space=(str, "NAME|FILE", "A preset (see `wpf spaces`) or a YAML file. Default: default."),
    sampler=(str, "NAME", "gwo (default), tpe, random, nsga2, cmaes, pso, de or woa."),
    metric=(str, "NAME", "rmse (default), mae, nrmse, nmae, mape, smape, mase, r2 or ia."),
    objectives=(str, "error,…", "Add spread or time for a Pareto front."),
    folds=(int, "N", "Validation folds. Default: 4."),
    fold_size=(str, "STEPS", "Default: the folds share the last 40% before the holdout."),
    ensemble=(str, "A,B", "Ways of weighing to compare, such as greedy,nnls,gwo; or single."),
    max_members=(int, "N", "Default: 8."),
    no_refit=(bool, "", "Export the very model that met the holdout."),
    address=(str, "HOST:PORT", "Join a running Ray cluster."),
    workers=(int, "N", "Trials at once. Default: one for each core."),
)
