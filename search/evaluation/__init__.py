"""Scoring forecasts: on the folds, on the holdout, in backtests and audits."""
