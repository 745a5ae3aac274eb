"""A fitted ensemble at work: checking its inputs, forecasting, and checking itself."""
