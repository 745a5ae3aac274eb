"""What a trial will cost, from formulas. Only a search with a budget asks."""

from search.problem import Problem
from wpf_models.recipe import Recipe
from wpf_models.sampling import TRAINING_SECONDS
from wpf_models.stage import MOST_ORIGINS
from wpf_models.strategies import make_strategy


def window_seconds(recipe: Recipe) -> float:
    """Of the decomposition, for each origin."""
    return 0.0 if recipe.decomposer is None else recipe.sampling(recipe.decomposer, recipe.window).cost()


def trial_seconds(recipe: Recipe, problem: Problem, cached: bool) -> float:
    """`cached` tells whether an earlier trial has computed the same components."""
    plan, task = problem.plan, problem.task
    rows = min(MOST_ORIGINS, int(sum(origins[0] for origins in plan.folds)) // len(plan.folds))
    parts = recipe.decomposer.components if recipe.decomposer and recipe.per_component else 1
    fits = [(recipe.strategy, recipe.learners[min(part, len(recipe.learners) - 1)]) for part in range(parts)]
    fits *= 2 if recipe.rehearses else 1
    fits += [(recipe.corrector_strategy, recipe.corrector)] if recipe.corrector else []
    by_lead = bool(task.known_names) and recipe.features.covariates
    fitting = sum(make_strategy(name, learner, 1).cost(rows, len(task.leads), by_lead) for name, learner in fits)
    each = 0.0 if cached else window_seconds(recipe)
    return len(plan.folds) * fitting + each * len(plan.origins) + min(each * plan.first_training, TRAINING_SECONDS)
