"""What passes between `Session.run_trials` and the code that chooses the trials."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum
from pathlib import Path
from typing import Any, Final, Literal, Protocol

Status = Literal["complete", "pruned", "failed", "stopped"]


@dataclass(frozen=True)
class Job:
    """One trial's work: `payload` goes to a worker, and `key` names the job to the `JobScheduler`."""

    key: int
    payload: Any
    gpu: bool = False
    """Run it on a worker that holds a GPU, if the cluster has one to spare."""
    parameters: Mapping[str, Any] = field(default_factory=dict)
    """What Ray Tune shows as the trial's config."""


@dataclass(frozen=True)
class TuneOptions:
    """Asks for jobs to be run by Ray Tune, which writes its logs below `folder`."""

    folder: Path
    scheduler: Any = None
    callbacks: Sequence[Any] = ()


class Wait(Enum):
    """The type of `WAIT`, a `JobScheduler`'s answer when it has no job until another has ended."""

    WAIT = "wait"


WAIT: Final = Wait.WAIT


@dataclass(frozen=True)
class Outcome:
    """How a job ended, and why if it failed."""

    status: Status
    reason: str = ""
    seconds: float = 0.0
    """Time inside the trial on its worker."""
    traceback: str = ""


class JobScheduler(Protocol):
    """Lives in the driver, and is called only from the thread that called `run_trials`."""

    def next_job(self) -> Job | Wait | None:
        """Return a job for a free worker; `WAIT` to be asked again once a job has ended; None if there are no more."""

    def on_step(self, key: int, index: int, step: Any) -> bool:
        """Take a step's result; False prunes the trial. A job whose worker died starts again at index 0."""

    def on_end(self, key: int, outcome: Outcome) -> None:
        """Called exactly once for each job."""

    def should_stop(self) -> bool:
        """Polled several times a second. True ends the running jobs as "stopped"."""
