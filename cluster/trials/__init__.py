"""Running jobs as Tune trials on warm workers."""
