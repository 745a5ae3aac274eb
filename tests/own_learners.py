"""Learners that a user might write, named in spaces by their import path."""

import os
import signal
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from wpf_models.learners.ridge import Ridge


def _fall_behind(log):
    """The first process to come here waits until another has ended a trial."""
    try:
        (log.parents[1] / "behind").touch(exist_ok=False)
    except FileExistsError:
        return
    while not (log.exists() and log.read_text()):
        time.sleep(0.05)


@dataclass(kw_only=True)
class Faulty(Ridge):
    fault: str = "raise"
    marker: str = ""

    def fit(self, samples):
        if self.fault == "raise" or (self.fault == "raise on much data" and len(samples.inputs) > 1150):
            raise ArithmeticError("no luck")
        if self.fault == "hang":
            time.sleep(600)
        if self.fault == "slow":
            time.sleep(0.1)
        if self.fault == "die once" and not Path(self.marker).exists():
            Path(self.marker).touch()
            os.kill(os.getpid(), signal.SIGKILL)
        if self.fault == "fall behind once":
            _fall_behind(Path(self.marker))
        return super().fit(samples)

    def predict(self, inputs):
        return super().predict(inputs) * (np.nan if self.fault == "nan" else 1)
