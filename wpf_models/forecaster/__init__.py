"""One decomposition, sampling and set of learners, from a series to a point forecast."""
