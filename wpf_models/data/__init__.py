"""Reading wind data as operators, loggers and spreadsheets write it."""

from wpf_models.data.durations import format_duration, parse_duration
from wpf_models.data.options import ReadOptions
from wpf_models.data.reader import read
from wpf_models.data.reading import Reading

__all__ = ["ReadOptions", "Reading", "format_duration", "parse_duration", "read"]
