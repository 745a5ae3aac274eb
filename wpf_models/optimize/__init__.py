"""Minimising: by gradient descent, and by metaheuristics."""
