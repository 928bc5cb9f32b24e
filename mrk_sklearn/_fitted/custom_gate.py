"""A scikit-learn classifier as the gate. It learns the classes once the mixture is fitted."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import clone
from sklearn.utils.validation import has_fit_parameter

from .._mixture.model import Model
from .._rows.groups import mean_by_unit
from .._rows.sampling import weighted_rows
from .._rows.table import LocalTable, Table
from .._utils.csr import short_indexed
from .._utils.typing import Array, Data, Matrix

_MIN_PROBABILITY = 1e-6  # a classifier that is sure and wrong must not make a row impossible


class GateFeatures(NamedTuple):
    """What a classifier sees of the terms."""

    columns: Array  # a mask
    names: Array | None  # of all the terms; it gets a data frame if the estimator got one
    is_dense: bool  # also where dummies are kept sparse

    def of(self, X: Matrix) -> Data:
        X = X[:, np.flatnonzero(self.columns)]
        if sparse.issparse(X) and not self.is_dense:
            return short_indexed(X)  # trees take no wider indices
        X = X.toarray() if sparse.issparse(X) else X
        return X if self.names is None else pd.DataFrame(X, columns=self.names[self.columns])


def fit_classifier(
    gate: Any, table: Table, model: Model, features: GateFeatures, rng: np.random.Generator
) -> Any:
    """A fitted clone of `gate`, or None where only one class has rows."""
    assert isinstance(table, LocalTable)
    block = table.take(weighted_rows(table))
    expectation = model.expect(block)
    labels = expectation.posterior.argmax(axis=0)
    weight = model.unit_weights(block)
    X = mean_by_unit(block.X, block.weight, block.group_starts)
    if block.group_starts is None and model.background is not None:
        inliers = np.flatnonzero(expectation.membership.sum(axis=0) >= 0.5)
        X, labels, weight = X[inliers], labels[inliers], weight[inliers]
    if len(np.unique(labels)) < 2:
        return None

    classifier = clone(gate)
    parameters = classifier.get_params().items()
    unseeded = [
        name for name, value in parameters if name.endswith("random_state") and value is None
    ]
    classifier.set_params(**dict.fromkeys(unseeded, int(rng.integers(2**31))))
    if (weight == 1).all():
        return classifier.fit(features.of(X), labels)
    if not has_fit_parameter(classifier, "sample_weight"):
        raise ValueError(
            f"The gate {type(gate).__name__} does not take sample_weight. Use a classifier that "
            "does, or gate='auto'."
        )
    return classifier.fit(features.of(X), labels, sample_weight=weight)


def classifier_probabilities(
    classifier: Any, n_classes: int, seen: GateFeatures, X: Matrix
) -> Array:
    """(K, n). A classifier without probabilities is taken at its word."""
    features, probabilities = seen.of(X), np.zeros((n_classes, X.shape[0]))
    if hasattr(classifier, "predict_proba"):
        probabilities[classifier.classes_] = classifier.predict_proba(features).T
    else:
        probabilities[classifier.predict(features), np.arange(X.shape[0])] = 1.0
    probabilities = np.maximum(probabilities, _MIN_PROBABILITY)
    return probabilities / probabilities.sum(axis=0)
