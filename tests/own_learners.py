"""Learners that a user might write, named in spaces by their import path."""

import os
import signal
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from wpf_models.learners.ridge import Ridge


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
        return super().fit(samples)

    def predict(self, inputs):
        return super().predict(inputs) * (np.nan if self.fault == "nan" else 1)
