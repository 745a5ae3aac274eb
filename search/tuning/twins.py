"""A decomposed forecaster's twin is the same forecaster without the decomposition."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from search.store.trials import Trial
from spaces.build import Description, label

LEADING = 3  # decomposed forecasters that get a twin
_OF_DECOMPOSITION = ("sampling", "window", "structure", "routing", "recombination", "stacker", "tail", "raw")


def twin_of(description: Description) -> Description:
    """Of a learner for each component, it keeps the last."""
    kept = {key: value for key, value in description.items() if key not in _OF_DECOMPOSITION}
    return kept | {"method": None, "learners": description["learners"][-1:]}


def twin_parameters(trial: Trial) -> dict[str, Any]:
    parts = sorted(
        path.removesuffix("learner") for path in trial.parameters if path[1:2].isdigit() and path[2:] == ".learner"
    )
    prefix = parts[-1] if parts else ""
    return {path.removeprefix(prefix): value for path, value in trial.parameters.items()} | {"method": "none"}


@dataclass(frozen=True)
class Twins:
    decomposed: Trial
    exact: Trial | None
    tuned: Trial | None  # the best without decomposition that has the twin's learners and strategy

    def describe(self) -> dict[str, Any]:
        return {name: trial and trial.describe() for name, trial in vars(self).items()}


def leading_twins(ranked: Sequence[Trial]) -> list[Twins]:
    plain, found = [trial for trial in ranked if not trial.decomposed], []
    for trial in [trial for trial in ranked if trial.decomposed][:LEADING]:
        twin = twin_of(trial.description)
        alike = [each for each in plain if each.label == label(twin)]
        exact = next((each for each in alike if each.description == twin), None)
        found.append(Twins(trial, exact, exact and alike[0]))
    return found
