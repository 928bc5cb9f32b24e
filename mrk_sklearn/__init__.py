"""Latent class linear regression by the Multi-Randomized Kaczmarz method."""

import sys as _sys

from . import datasets, metrics
from ._displays.classes import LatentClassDisplay
from ._displays.coefficients import CoefficientDisplay
from ._displays.curves import ConvergenceDisplay, CriterionDisplay
from ._displays.residuals import ResidualDisplay
from ._displays.trajectories import TrajectoryDisplay
from ._estimators.glm import LatentClassGLMRegressor
from ._estimators.multi_kaczmarz import KaczmarzResult, multi_kaczmarz
from ._estimators.regressors import LatentClassEMRegressor, LatentClassKaczmarzRegressor
from ._estimators.wrapped import predict_class, predict_class_proba
from ._report.class_test import likelihood_ratio_test
from ._report.scorer import log_likelihood_scorer
from ._report.stability import class_stability
from ._report.tables import report
from .exceptions import LatentClassWarning

# Stored pickles name these modules: a grid search holds its scorer, for example.
for _stored, _module in {
    "_class_test": "_report.class_test",
    "_multi_kaczmarz": "_estimators.multi_kaczmarz",
    "_scorer": "_report.scorer",
    "_wrapped": "_estimators.wrapped",
}.items():
    _sys.modules[f"{__name__}.{_stored}"] = _sys.modules[f"{__name__}.{_module}"]

__version__ = "0.4.0"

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
    "TrajectoryDisplay",
    "class_stability",
    "datasets",
    "likelihood_ratio_test",
    "log_likelihood_scorer",
    "metrics",
    "multi_kaczmarz",
    "predict_class",
    "predict_class_proba",
    "report",
]
