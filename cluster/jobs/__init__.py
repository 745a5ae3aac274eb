"""Running a command on a cluster through the Ray Jobs API, and fetching the folder that it wrote."""

from cluster.jobs.client import Jobs, JobState

__all__ = ["JobState", "Jobs"]
