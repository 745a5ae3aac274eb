"""The search's ask-and-tell interface to Optuna, in terms of forecasters."""

import json
import random
from collections import deque
from collections.abc import Iterable, Sequence
from copy import deepcopy
from pathlib import Path
from typing import Any

from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.trial import TrialState

from search.problem.options import Settings
from search.store.trials import Trial
from search.tuning.journal import JournalledStudy
from search.tuning.parts import Given, Parts, make_parts
from search.tuning.policy import DEFAULT_TUNING, SuggestionPolicy
from search.tuning.tune_searcher import TuneSearcher
from spaces.build import Description
from spaces.draw import Draw, Infeasible, draw_like, draw_random
from spaces.nodes import Choice, Chooser, Range
from spaces.space import Space


def _distribution_of(options: Choice | Range) -> BaseDistribution:
    if isinstance(options, Choice):
        return CategoricalDistribution(options.labels)
    if options.whole:
        return IntDistribution(int(options.low), int(options.high), log=options.log, step=int(options.step or 1))
    return FloatDistribution(options.low, options.high, log=options.log, step=options.step)


def _key(description: Description) -> str:
    return json.dumps(description, sort_keys=True)


def _last_score(trial: Trial) -> float | None:
    return trial.running_scores[-1] if trial.running_scores and trial.status != "failed" else None


class Study:
    """Suggests each forecaster of a space at most once: first the enqueued ones, then the sampler's.

    Args:
        journal: The file that records the study. If it exists, the study is resumed from it.
        space: The forecasters to choose from.
        settings: The search's settings, which name the sampler, the seed and the objectives.
        rows: The first fold's number of training rows. Forecasters that need more are not suggested.
        trials: The recorded trials of a run that is resumed.
        warm: Parameters to try before the space's portfolio.
        policy: How long to look for a new forecaster.
        parts: The sampler, pruner and callbacks. Default: those that the settings name.
    """

    def __init__(
        self,
        journal: Path,
        space: Space,
        settings: Settings,
        rows: int,
        trials: Sequence[Trial],
        warm: Iterable[dict[str, Any]] = (),
        policy: SuggestionPolicy = DEFAULT_TUNING.suggestions,
        parts: Parts | None = None,
    ) -> None:
        self._space, self._rows, self._objectives, self._policy = space, rows, settings.objectives, policy
        self._distributions: dict[str, tuple[Choice | Range, BaseDistribution]] = {}  # reused by all trials
        self.parts = parts = parts or make_parts(settings, Given())
        self.sampler, self._site = parts.sampler, settings.select
        self._study = JournalledStudy(journal, parts.sampler, len(self._objectives), parts.pruner)
        self._searcher = parts.tune_searcher and TuneSearcher(parts.tune_searcher, space)
        self._suggestions: dict[int, str] = {}  # the searcher's id of each running trial that it suggested
        self._scores = {_key(trial.description): _last_score(trial) for trial in trials}
        finished, unfinished = {trial.number: trial for trial in trials}, []
        self._study.skip_to(max(finished, default=-1) + 1)  # a power cut may have truncated the journal
        earlier = self._study.trials
        self._rng = random.Random(f"{settings.seed} {len(earlier)}")
        self._seen = {_key(trial.description) for trial in trials if trial.status != "stopped"}
        for frozen in earlier:
            ended, attributes = frozen.state.is_finished(), frozen.user_attrs
            if frozen.number in finished and not ended:
                self.tell(finished[frozen.number])
            elif not ended:
                self._study.end(frozen.number, TrialState.FAIL)
            # Run again what the journal has and the trials lack: a crash or a lagging mirror has lost its result.
            if frozen.number not in finished and "parameters" in attributes and "skipped" not in attributes:
                unfinished.append(attributes["parameters"])
        unfinished += [trial.parameters for trial in trials if trial.cut_short]
        self._queue = deque([*unfinished, *warm, *space.portfolio])

    def ask(self) -> tuple[int, Draw, bool] | None:
        """Return a new trial's number, its forecaster and whether it was enqueued, or None if all have been tried."""
        while self._queue:
            if (draw := self._untried(draw_like(self._queue.popleft()))) and (asked := self._begin(draw.sampled)):
                return *asked, True
        if self._searcher and (asked := self._from_searcher()):
            return *asked, False
        for _ in range(self._policy.sampler_attempts):
            if not self._study.stopped and (asked := self._begin(None)):
                return *asked, False
        for _ in range(self._policy.random_attempts):
            if (draw := self._untried(draw_random(self._rng))) and (asked := self._begin(draw.sampled)):
                return *asked, False
        return None

    def _from_searcher(self) -> tuple[int, Draw] | None:
        """A repeat gets its recorded score, which also brings a seeded searcher up to date in a resumed run."""
        for _ in range(self._policy.sampler_attempts + len(self._scores)):
            if (suggested := self._searcher.ask()) is None:
                break
            suggestion, parameters = suggested
            try:
                draw = self._space.draw(draw_like(parameters), self._rows)
            except Infeasible:
                self._searcher.tell(suggestion, None)
                continue
            if draw.key not in self._seen and (asked := self._begin(draw.sampled)):
                self._suggestions[asked[0]] = suggestion
                return asked
            self._searcher.tell(suggestion, self._scores.get(draw.key))
        return None

    def reason_to_prune(self, number: int, fold: int, score: float) -> str | None:
        """Ask the user's pruner about a trial's score over the folds up to `fold`."""
        if not self._study.should_prune(number, fold, score):
            return None
        return f"scored {score:.5g} up to fold {fold + 1}, and {type(self.parts.pruner).__name__} pruned it"

    def call_back(self, trial: Trial) -> None:
        """Give each callback a copy of Optuna's record of an ended trial."""
        for callback in self.parts.callbacks:
            frozen = deepcopy(self._study.trials[trial.number])
            frozen.user_attrs |= {"pipeline": trial.label, "description": deepcopy(trial.description)}
            frozen.user_attrs |= {
                "score": trial.score,
                "status": trial.status,
                "reason": trial.reason,
                "site": self._site,
            }
            callback(frozen)

    def enqueue(self, parameters: dict[str, Any], description: Description) -> None:
        """Queue these parameters, if the space turns them into exactly this forecaster and it has not been tried."""
        if (draw := self._untried(draw_like(parameters))) and draw.description == description:
            self._queue.append(parameters)

    def _untried(self, choose: Chooser) -> Draw | None:
        """Draw a forecaster with `choose`. Return None if it is infeasible or has been tried."""
        try:
            draw = self._space.draw(choose, self._rows)
        except Infeasible:
            return None
        return None if draw.key in self._seen else draw

    def _begin(self, fixed: dict[str, Any] | None) -> tuple[int, Draw] | None:
        """Begin a trial with the `fixed` parameters and the sampler's others. Return None if it is discarded."""
        trial = self._study.begin(fixed or {})

        def suggest(name: str, options: Choice | Range, path: str, usual: Any) -> Any:
            cached, distribution = self._distributions.get(name, (None, None))
            if distribution is None or (cached is not options and cached != options):
                self._distributions[name] = options, (distribution := _distribution_of(options))
            return options.nearest(None) if distribution.single() else trial.suggest(name, distribution)

        if (draw := self._untried(suggest)) is None:
            self._study.discard(trial)
            return None
        self._study.record(trial, {"parameters": draw.parameters})
        self._seen.add(draw.key)
        return trial.number, draw

    def pass_over(self, number: int, draw: Draw, reason: str) -> None:
        """End a suggestion without running it. It counts as pruned, so the sampler learns to avoid costly ones."""
        self._study.end(number, TrialState.PRUNED, skipped=reason)
        self._seen.discard(draw.key)
        if number in self._suggestions:
            self._searcher.tell(self._suggestions.pop(number), None)

    def tell(self, trial: Trial) -> None:
        """Report an ended trial to the sampler. A stopped trial counts as pruned."""
        if self._searcher:
            self._scores[_key(trial.description)] = _last_score(trial)
        if trial.number in self._suggestions:
            self._searcher.tell(self._suggestions.pop(trial.number), _last_score(trial))
        steps = trial.running_scores if len(self._objectives) == 1 else []
        if trial.status == "complete":
            values = [trial.objective(name) for name in self._objectives]
            self._study.end(trial.number, TrialState.COMPLETE, values, steps)
        else:
            state = TrialState.FAIL if trial.status == "failed" else TrialState.PRUNED
            self._study.end(trial.number, state, None, steps)
