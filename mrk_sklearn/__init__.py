"""Latent class linear regression by the Multi-Randomized Kaczmarz method."""

from . import datasets, metrics
from ._class_test import likelihood_ratio_test
from ._displays.classes import LatentClassDisplay
from ._displays.coefficients import CoefficientDisplay
from ._displays.curves import ConvergenceDisplay, CriterionDisplay
from ._displays.residuals import ResidualDisplay
from ._estimators import LatentClassEMRegressor, LatentClassKaczmarzRegressor
from ._glm import LatentClassGLMRegressor
from ._multi_kaczmarz import KaczmarzResult, multi_kaczmarz
from ._report import report
from ._scorer import log_likelihood_scorer
from ._wrapped import predict_class, predict_class_proba
from .exceptions import LatentClassWarning

__version__ = "0.2.0"

__all__ = [
    "CoefficientDisplay",
    "ConvergenceDisplay",
    "CriterionDisplay",
    "KaczmarzResult",
    "LatentClassDisplay",
    "LatentClassEMRegressor",
    "LatentClassGLMRegressor",
    "LatentClassKaczmarzRegressor",
    "LatentClassWarning",
    "ResidualDisplay",
    "datasets",
    "likelihood_ratio_test",
    "log_likelihood_scorer",
    "metrics",
    "multi_kaczmarz",
    "predict_class",
    "predict_class_proba",
    "report",
]
