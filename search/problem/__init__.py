"""From the user's settings and file to the task and its splits."""
