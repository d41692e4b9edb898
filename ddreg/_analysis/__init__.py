"""What a record says about its plant: the window, the fit, a small model, and the record's own faults."""

from .analysis import Analysis
from .record import Record, Runs

__all__ = ["Analysis", "Record", "Runs"]
