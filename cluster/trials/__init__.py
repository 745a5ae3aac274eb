"""Running jobs on warm workers, or as the trials of Ray Tune."""
