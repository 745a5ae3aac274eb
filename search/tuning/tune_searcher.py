"""A user's Ray Tune searcher as the source of a study's suggestions."""

import itertools
from typing import Any

from spaces.nodes import Choice, Range
from spaces.space import Space
from wpf_models.errors import SettingError


def _domain(options: Choice | Range) -> Any:
    from ray import tune

    if isinstance(options, Choice):
        return tune.choice(list(options.labels))
    if options.whole:
        return (tune.lograndint if options.log else tune.randint)(int(options.low), int(options.high) + 1)
    return (tune.loguniform if options.log else tune.uniform)(options.low, options.high)


class TuneSearcher:
    """The searcher sees every parameter of the space at once. A forecaster takes those that apply to it."""

    def __init__(self, searcher: Any, space: Space) -> None:
        self._searcher, self._ids = searcher, map(str, itertools.count())
        domains = {path: _domain(options) for path, options in space.open_parameters().items()}
        if domains and not searcher.set_search_properties("score", "min", domains):
            raise SettingError(
                f"{type(searcher).__name__} already has a search space. Give it none: wpf passes its own."
            )
        if searcher.mode not in (None, "min"):
            raise SettingError(f"Scores are minimised, so {type(searcher).__name__} needs mode='min' or none.")
        self._is_empty = not domains

    def ask(self) -> tuple[str, dict[str, Any]] | None:
        """Return an id and parameters by path, or None if the searcher has no more."""
        parameters = None if self._is_empty else self._searcher.suggest(suggestion := next(self._ids))
        return (suggestion, parameters) if isinstance(parameters, dict) else None

    def tell(self, suggestion: str, score: float | None) -> None:
        """Without a score, the suggestion counts as failed."""
        result = None if score is None else {self._searcher.metric or "score": score}
        self._searcher.on_trial_complete(suggestion, result, error=score is None)
