"""Order candidate forecasters by what each adds to an ensemble for its cost, over many tasks.

    python benchmarks/portfolio.py SPACE CONFIG [CONFIG ...] [--size 12]

The candidates are the portfolio of SPACE, whose first entry opens the order. Each CONFIG is a search's config file;
a joint one counts as a task for its sites and one for each level of sums. Only validation folds are scored.
"""

import argparse
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from search.evaluation.cross_validation import WorkerData, evaluate
from search.evaluation.scorer import Scorer
from search.problem.build import Problem, build_problem, wanted_columns
from search.problem.joint import joint_problem
from search.problem.levels import level_problem
from search.problem.scope import space_for
from search.problem.settings import make_settings, read_config, read_options
from spaces.draw import draw_like
from spaces.space import Space, load_space
from wpf_models.data import read, read_sites
from wpf_models.forecast import Forecast

OVERHEAD = 0.5  # seconds that any trial is taken to cost


def problems_of(config: Path) -> list[Problem]:
    """The search's problem, and of a joint one each level of sums too."""
    settings = make_settings(read_config(config))
    reading = settings.file, read_options(settings), wanted_columns(settings, None)
    if not settings.joint:
        return [build_problem(settings, read(*reading))]
    sites = joint_problem(settings, read_sites(*reading), None, None, groups=settings.groups)
    return [sites, *filter(None, (level_problem(sites, level, settings) for level in sites.levels))]


def measured(space: Space, problem: Problem) -> tuple[np.ndarray, list[float]]:
    """The products of the candidates' errors, in shares of persistence's and NaN for the unsuited; and seconds."""
    shared, scorer = WorkerData.of(problem, 0), Scorer(problem.tried, "rmse")
    seen, errors, seconds = np.isfinite(scorer.actual), [], []
    for entry in space.portfolio:
        started, forecast = time.process_time(), scorer.naive
        within = space_for(replace(space, portfolio=(entry,)), problem, "rmse")
        if suits := bool(within.portfolio):
            description = within.draw(draw_like(within.portfolio[0]), problem.first_training).description
            forecast = Forecast.unpacked(
                np.concatenate([fold.forecast for fold in evaluate(shared, description)])
            ).point
        errors.append((forecast - scorer.actual)[seen] if suits else np.full(seen.sum(), np.nan))
        seconds.append(time.process_time() - started)
    return np.inner(errors, errors) / np.square((scorer.naive - scorer.actual)[seen]).sum(), seconds


def skill(gram: np.ndarray, candidates: list[int]) -> float:
    """Of the best plain mean that forward selection finds."""
    left, members, least = [k for k in candidates if np.isfinite(gram[k, k])], [], 1.0
    while left:
        losses = [gram[np.ix_([*members, k], [*members, k])].mean() for k in left]
        members.append(left.pop(int(np.argmin(losses))))
        least = min(least, *losses)
    return 100 * (1 - least**0.5)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("space")
    parser.add_argument("configs", metavar="CONFIG", nargs="+", type=Path)
    parser.add_argument("--size", type=int, default=12)
    given = parser.parse_args()
    space = load_space(given.space)
    with threadpool_limits(1):
        grams, seconds = zip(
            *(measured(space, problem) for config in given.configs for problem in problems_of(config)), strict=True
        )
    costs, order = np.mean(seconds, axis=0), [0]

    def mean_skill(candidates: list[int]) -> float:
        return float(np.mean([skill(gram, candidates) for gram in grams]))

    while len(order) < min(given.size, len(costs)):
        before, left = mean_skill(order), sorted(set(range(len(costs))) - set(order))
        order.append(max(left, key=lambda k: (mean_skill([*order, k]) - before) / (costs[k] + OVERHEAD)))
    for place, k in enumerate(order, 1):
        print(f"{mean_skill(order[:place]):6.2f}% {costs[k]:5.1f} s  {space.portfolio[k]}")


if __name__ == "__main__":
    main()
