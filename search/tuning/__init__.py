"""Which trials to run, and for how long."""
