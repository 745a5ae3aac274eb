"""Learners that tell where and when they run."""

import os
import socket
import time
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

from tests.cluster.works import until
from wpf_models.learners.ridge import Ridge


@dataclass(kw_only=True)
class Paced(Ridge):
    """Takes its time, and leaves its host's name."""

    folder: str = "."
    seconds: float = 0.2

    def fit(self, samples):
        Path(self.folder, socket.gethostname()).touch()
        time.sleep(self.seconds)
        return super().fit(samples)


@dataclass(kw_only=True)
class Meeting(Ridge):
    """Fits only once another process has begun to."""

    folder: str = "."

    def fit(self, samples):
        Path(self.folder, str(os.getpid())).touch()
        until(lambda: len(os.listdir(self.folder)) > 1)
        return super().fit(samples)


@dataclass(kw_only=True)
class OnGpu(Ridge):
    uses_gpu: ClassVar[bool] = True

    def fit(self, samples):
        assert os.environ["CUDA_VISIBLE_DEVICES"] == "0"
        return super().fit(samples)
