"""What takes a fitted or wrapped model: the report, the tests of its classes and the scorer."""

from .tables import Report, report

__all__ = ["Report", "report"]  # stored pickles name them here
