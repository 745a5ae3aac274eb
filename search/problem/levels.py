"""The problem of forecasting one level's sums directly. Each sum is a site of it."""

from dataclasses import replace

from search.problem.build import Problem
from search.problem.joint import on_timeline
from search.problem.options import Settings
from search.problem.splits import MOST_TRIED_SITES, make_splits
from search.problem.sums import SITE_LEVEL
from wpf_models.serving.direct import MOST_WEATHER_SITES, direct_series, direct_task

SCORED_SHARE = 0.75  # of the budget, for the level that matters


def level_problem(problem: Problem, level: str, settings: Settings) -> Problem | None:
    """Return None if no sum of the level has enough rows in which all its sites are measured."""
    sites, sums = {site.name: site.series for site in problem.sites}, problem.levels[level]
    weather_sites = min(max(map(len, sums.values())) - 1, MOST_WEATHER_SITES)
    tasks = (direct_task(name, [sites[site] for site in own], weather_sites) for name, own in sums.items())
    series = {name: direct_series(task, sites) for name, task in zip(sums, tasks, strict=True)}
    sampled = len(series) > MOST_TRIED_SITES
    splits = replace(problem.splits, folds=make_splits(problem.series, settings, len(series), sampled).folds)
    return on_timeline(series, problem.frame, problem.series, splits, sampled)


def budget_shares(levels: list[str], scored: str | None) -> dict[str, float]:
    """Return the share of the trials' time for the sites, and for each level of sums."""
    names = [SITE_LEVEL, *levels]
    if scored not in names or not levels:
        return dict.fromkeys(names, 1 / len(names))
    return dict.fromkeys(names, (1 - SCORED_SHARE) / len(levels)) | {scored: SCORED_SHARE}
