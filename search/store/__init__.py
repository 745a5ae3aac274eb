"""The run folder, and what is read back from it."""
