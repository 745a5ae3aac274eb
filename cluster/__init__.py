"""Ray for wpf: start or join it, share data, and run trials. Importing this package does not import Ray."""

from cluster.cache import SharedCache
from cluster.connection import connect
from cluster.errors import ClusterError
from cluster.interrupts import Interrupts
from cluster.protocol import WAIT, Job, JobScheduler, Outcome, Wait
from cluster.session import Session

__all__ = [
    "WAIT",
    "ClusterError",
    "Interrupts",
    "Job",
    "JobScheduler",
    "Outcome",
    "Session",
    "SharedCache",
    "Wait",
    "connect",
]
