"""An Optuna study that lives in memory, and is appended to a file that Optuna's JournalStorage can read.

JournalStorage is not used for writing: for every parameter it writes the file, reads it back and searches the earlier
trials, and a killed driver would leave its lock file behind. This module writes twice for each trial.
"""

import json
import math
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import optuna
from optuna.distributions import BaseDistribution, distribution_to_json
from optuna.pruners import BasePruner
from optuna.samplers import BaseSampler
from optuna.storages import InMemoryStorage, JournalStorage
from optuna.storages.journal import JournalFileBackend
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial, TrialState, create_trial

from search.store.folder import drop_torn_line

STUDY_NAME = "wpf"
DISCARDED = "tried before, or not a valid forecaster"  # stored in journals and compared on resuming: do not reword
_CREATE_STUDY, _CREATE_TRIAL, _SET_STATE, _SET_STEP, _SET_ATTRIBUTE = 0, 4, 6, 7, 8  # Optuna's journal operations


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="microseconds")


class Draft:
    """A trial whose parameters are being drawn. It replaces Optuna's Trial, which makes two copies per parameter."""

    def __init__(self, study: optuna.Study, trial: FrozenTrial, fixed: dict[str, Any]) -> None:
        self._study, self._trial, self.number = study, trial, trial.number
        # The stored trial's own dictionaries, as some samplers read the parameters that it has so far.
        self.params, self.distributions = trial.params, trial.distributions
        sampler = study.sampler
        self._values = sampler.sample_relative(study, trial, sampler.infer_relative_search_space(study, trial)) | fixed

    def suggest(self, name: str, distribution: BaseDistribution) -> Any:
        """Return the parameter's fixed or jointly sampled value, or else sample it independently."""
        if name not in self._values:
            self._values[name] = self._study.sampler.sample_independent(self._study, self._trial, name, distribution)
        self.params[name] = distribution.to_external_repr(distribution.to_internal_repr(self._values[name]))
        self.distributions[name] = distribution
        return self._values[name]


class JournalledStudy:
    """An in-memory study that appends each change to the journal at `path`, and resumes from it if it exists.

    The storage and the file hold only this study, so its id is 0 and each trial's id equals its number.
    """

    def __init__(self, path: Path, sampler: BaseSampler, objectives: int, pruner: BasePruner | None = None) -> None:
        self._path, self._storage = path, InMemoryStorage()
        self._json_cache: dict[str, tuple[BaseDistribution, str]] = {}
        directions = [StudyDirection.MINIMIZE] * objectives
        self._study = optuna.create_study(
            storage=self._storage, sampler=sampler, pruner=pruner, directions=directions, study_name=STUDY_NAME
        )
        self.stopped = False
        # A sampler that has covered its grid calls this, which Optuna allows only within `optimize`.
        self._study.stop = lambda: setattr(self, "stopped", True)  # type: ignore[method-assign]
        drop_torn_line(path)
        if path.exists() and path.stat().st_size:
            for trial in JournalStorage(JournalFileBackend(str(path))).get_all_trials(0, deepcopy=False):
                if trial.user_attrs.get("skipped") == DISCARDED:
                    trial.state = TrialState.FAIL
                self._storage.create_new_trial(0, trial)
        else:
            self._append({"op_code": _CREATE_STUDY, "study_name": STUDY_NAME, "directions": directions})

    @property
    def trials(self) -> list[FrozenTrial]:
        return self._study.get_trials(deepcopy=False)

    def skip_to(self, number: int) -> None:
        """Add failed trials until the next trial's number is at least `number`."""
        for _ in range(number - len(self.trials)):
            self._append_trial(self._storage.create_new_trial(0, create_trial(state=TrialState.FAIL)))

    def begin(self, fixed: dict[str, Any]) -> Draft:
        """Create a trial and return its draft, which must be recorded or discarded before the next one begins."""
        number = self._study.ask().number  # this also refreshes the cache of trials that Optuna's samplers read
        return Draft(self._study, self._storage.get_trial(number), fixed)

    def record(self, draft: Draft, attributes: dict[str, Any]) -> None:
        """Store the draft's parameters and these user attributes, and write the trial to the journal."""
        stored = self._storage.get_trial(draft.number)  # InMemoryStorage returns its own object, not a copy
        stored.params, stored.distributions, stored.user_attrs = draft.params, draft.distributions, attributes
        self._append_trial(draft.number)

    def should_prune(self, number: int, step: int, score: float) -> bool:
        """Report a running trial's score, and ask the study's pruner."""
        self._storage.set_trial_intermediate_value(number, step, score)
        return bool(self._study.pruner.prune(self._study, self._storage.get_trial(number)))

    def discard(self, draft: Draft) -> None:
        """End a repeated or infeasible suggestion, so that the sampler learns nothing from it.

        The journal has it as pruned, since nothing failed. The sampler sees it as failed, the only state that samplers
        ignore: a pruned repeat of the best trial would steer them away from that trial.
        """
        self.record(draft, {})
        self.end(draft.number, TrialState.FAIL, skipped=DISCARDED)

    def end(
        self,
        number: int,
        state: TrialState,
        values: Sequence[float] | None = None,
        steps: Sequence[float | None] = (),
        skipped: str | None = None,
    ) -> None:
        """End a trial as Optuna's `report` and `tell` would, but without their deep copies.

        `steps` holds the score after each fold. `skipped` is the reason why the trial was not run, if it was not.
        """
        scores = [math.nan if score is None else float(score) for score in steps]
        if state == TrialState.PRUNED and scores and not math.isnan(scores[-1]):
            values = scores[-1:]
        if values is not None and any(map(math.isnan, values)):
            state, values = TrialState.FAIL, None
        entries: list[dict[str, Any]] = []
        for step, score in enumerate(scores):
            self._storage.set_trial_intermediate_value(number, step, score)
            entries.append({"op_code": _SET_STEP, "step": step, "intermediate_value": score})
        if skipped is not None:
            self._storage.set_trial_user_attr(number, "skipped", skipped)
            entries.append({"op_code": _SET_ATTRIBUTE, "user_attr": {"skipped": skipped}})
        self._study.sampler.after_trial(self._study, self._storage.get_trial(number), state, values)
        self._storage.set_trial_state_values(number, state, values)
        written = state if skipped is None else TrialState.PRUNED
        entries.append({"op_code": _SET_STATE, "state": written, "values": values, "datetime_complete": _now()})
        self._append(*({"trial_id": number} | entry for entry in entries))

    def _append_trial(self, number: int) -> None:
        trial = self._storage.get_trial(number)
        distributions = trial.distributions
        entry = {"op_code": _CREATE_TRIAL, "study_id": 0, "state": trial.state, "datetime_start": _now()}
        entry |= {"datetime_complete": _now()} if trial.state.is_finished() else {}
        entry["distributions"] = {name: self._as_json(name, distributions[name]) for name in distributions}
        entry["params"] = {name: distributions[name].to_internal_repr(value) for name, value in trial.params.items()}
        self._append(entry | {"user_attrs": trial.user_attrs, "system_attrs": trial.system_attrs})

    def _as_json(self, name: str, distribution: BaseDistribution) -> str:
        """Return the distribution as JSON. The cache compares by identity, since hashing is as slow as serialising."""
        if name not in self._json_cache or self._json_cache[name][0] is not distribution:
            self._json_cache[name] = distribution, distribution_to_json(distribution)
        return self._json_cache[name][1]

    def _append(self, *entries: dict[str, Any]) -> None:
        lines = (json.dumps(entry | {"worker_id": STUDY_NAME}, separators=(",", ":")) + "\n" for entry in entries)
        with self._path.open("ab") as journal:
            journal.write("".join(lines).encode())
