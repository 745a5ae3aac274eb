"""Series whose every value gives its own place, and a check that a reading has them there."""

import json

import numpy as np
import pandas as pd


def times(start, periods, freq="1h", tz=None):
    return pd.date_range(start, periods=periods, freq=freq, tz=tz, unit="ns")


def counting(index):
    return np.arange(len(index)) + 0.5


def table(index, **columns):
    return pd.DataFrame({**columns, "power": counting(index)})


def assert_reads(reading, index):
    assert reading.frame.index.equals(index if index.tz is None else index.tz_convert("UTC"))
    np.testing.assert_array_equal(reading.frame[reading.target], counting(index))


def says(reading, text):
    return any(text in note for note in reading.notes)


def stored(reading):
    """The dialect as a run's folder keeps it."""
    return json.loads(json.dumps(reading.dialect))


def half_swapped(index, early="%m-%d-%Y %H:%M", late="%d-%m-%Y %H:%M"):
    return np.where(index.day <= 12, index.strftime(early), index.strftime(late))


def closing(index):
    """The dates and clocks of times whose midnight ends its date."""
    return (index - pd.Timedelta(1, "s")).strftime("%Y-%m-%d"), index.strftime("%H:%M")
