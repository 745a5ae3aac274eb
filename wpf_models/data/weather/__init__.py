"""Weather runs: reading them, and looking up what had been issued."""
