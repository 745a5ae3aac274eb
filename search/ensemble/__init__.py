"""Choose members and weights from the forecasters' validation forecasts."""
