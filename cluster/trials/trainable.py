"""A job as a Ray Tune `Trainable`. Like `worker`, this module travels by value."""

import sys
import threading
from typing import Any

import psutil
from ray import cloudpickle, tune

from cluster.trials.worker import Worker

PAYLOAD, REPORT = "payload", "report"


class Sealed:
    """Carries a value through Tune's configs and results without being copied, flattened or written to its logs."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __deepcopy__(self, memo: Any) -> "Sealed":
        return self

    def __repr__(self) -> str:
        return ""


class JobTrainable(tune.Trainable):
    """Each of the job's steps is a training iteration, whose result holds the step's `metrics`."""

    def setup(self, config: dict[str, Any], job: Any = None) -> None:
        self.needs, self.shared, self.work, self.time_limit, self.score_names = job
        self.worker = Worker(gpu=False)
        self.reset_config(config)

    def reset_config(self, new_config: dict[str, Any]) -> bool:
        self.worker.begin((self.needs, self.shared, (self.work, new_config[PAYLOAD].value)))
        self.seconds = 0.0
        return True

    def step(self) -> dict[str, Any]:
        # Tune cannot end a step that hangs, so the process ends itself.
        watchdog = threading.Timer(min(self.time_limit - self.seconds, threading.TIMEOUT_MAX), psutil.Process().kill)
        watchdog.start()
        try:
            kind, _, self.seconds = report = self.worker.advance()
        finally:
            watchdog.cancel()
        metrics = self.worker.metrics if kind == "step" else {"score": float("nan"), "done": True}
        return metrics | dict.fromkeys(self.score_names, metrics["score"]) | {REPORT: Sealed(report)}


cloudpickle.register_pickle_by_value(sys.modules[__name__])
