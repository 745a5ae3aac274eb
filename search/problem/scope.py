"""The part of a space that suits a problem."""

from search.problem.build import Problem
from spaces.space import Scope, Space
from wpf_models.metrics import ABSOLUTE

_NEARLY_A_YEAR = 350 * 86_400


def space_for(space: Space, problem: Problem, metric: str) -> Space:
    task = problem.task
    return space.within(
        Scope(
            bool(task.known_names),
            task.weather_only,
            len(task.weather_neighbours),
            len(problem.sites) > 1,
            task.stacked,
            metric in ABSOLUTE,
            task.available_inputs,
            bool(problem.sample),
            max(site.series.end for site in problem.sites) * task.step_seconds >= _NEARLY_A_YEAR,
        )
    )
