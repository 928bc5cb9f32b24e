"""Doing what a warning says, as a user would."""

import re
import warnings
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer

from mrk_sklearn import LatentClassGLMRegressor, LatentClassKaczmarzRegressor, LatentClassWarning
from mrk_sklearn._estimators.wrapped import fit_wrapped

_IMPORTS = {
    thing.__name__: thing
    for thing in (
        FunctionTransformer,
        LatentClassGLMRegressor,
        LatentClassKaczmarzRegressor,
        TransformedTargetRegressor,
        make_column_transformer,
        make_pipeline,
    )
} | {"np": np}


class Step(NamedTuple):
    """A latent class estimator, with the rows as they reach it."""

    model: Any
    X: Any
    y: Any
    findings: list[str]
    log_jacobian: float = 0.0  # of the first step's targets
    group_ids: Any = None

    @property
    def bic(self) -> float:
        return self.model.bic(self.X, self.y, None, self.group_ids) - 2 * self.log_jacobian


def cure_in(finding: str) -> str | None:
    """The code with which a finding ends."""
    found = re.search(r"[Uu]se ((model|make_pipeline|Transformed|LatentClassGLM).*\))$", finding)
    return found and found[1]


def pasted(cure: str, model: Any) -> Any:
    return eval(cure, _IMPORTS | {"model": clone(model)})


def fitted(model: Any, X: Any, y: Any, log_jacobian: float = 0.0, group_ids: Any = None) -> Step:
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit_wrapped(model, X, y, group_ids=group_ids)
    findings = [str(each.message) for each in caught if each.category is LatentClassWarning]
    while isinstance(model, Pipeline | TransformedTargetRegressor):
        if isinstance(model, Pipeline):
            model, X = model[-1], model[:-1].transform(X)
        else:
            if not hasattr(model.regressor_, "family"):  # a count's probability has no Jacobian
                step = 1e-6 * np.abs(y)
                slopes = (model.func(y + step) - model.func(y - step)) / (2 * step)
                log_jacobian += np.log(slopes).sum()
            model, y = model.regressor_, model.func(y)
    return Step(model, X, y, findings, log_jacobian, group_ids)


def chain(model: Any, X: Any, y: Any, most_cures: int = 3, group_ids: Any = None) -> list[Step]:
    """The first fit, and the fit after each cure."""
    steps = [fitted(model, X, y, group_ids=group_ids)]
    while len(steps) <= most_cures and (last := steps[-1]).findings:
        if not (cure := cure_in(last.findings[0])):
            break
        steps.append(fitted(pasted(cure, last.model), last.X, last.y, last.log_jacobian, group_ids))
    return steps
