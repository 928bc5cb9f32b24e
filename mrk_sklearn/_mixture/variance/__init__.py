"""Variance functions: ways in which the noise of all classes changes with X. One to a file."""

from .base import VarianceFunction
from .spread import Spread
from .waist import Waist

VARIANCE_FUNCTIONS: dict[str, VarianceFunction] = {"spread": Spread(), "waist": Waist()}
