"""From cells to numbers, and what each column is."""
