"""A scikit-learn classifier as the gate. It learns the classes once the mixture is fitted."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import clone
from sklearn.utils.validation import has_fit_parameter

from .._mixture.model import Model
from .._rows.groups import mean_by_unit
from .._rows.sampling import weighted_rows
from .._rows.table import LocalTable, Table
from .._utils.typing import Array, Data, Matrix

_MIN_PROBABILITY = 1e-6  # a classifier that is sure and wrong must not make a row impossible


def fit_classifier(
    gate: Any, table: Table, model: Model, columns: Array, names: Any, rng: np.random.Generator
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
        return classifier.fit(_features(X, columns, names), labels)
    if not has_fit_parameter(classifier, "sample_weight"):
        raise ValueError(
            f"The gate {type(gate).__name__} does not take sample_weight. Use a classifier that "
            "does, or gate='auto'."
        )
    return classifier.fit(_features(X, columns, names), labels, sample_weight=weight)


def classifier_probabilities(
    classifier: Any, n_classes: int, columns: Array, names: Any, X: Matrix
) -> Array:
    """(K, n). A classifier without probabilities is taken at its word."""
    features, probabilities = _features(X, columns, names), np.zeros((n_classes, X.shape[0]))
    if hasattr(classifier, "predict_proba"):
        probabilities[classifier.classes_] = classifier.predict_proba(features).T
    else:
        probabilities[classifier.predict(features), np.arange(X.shape[0])] = 1.0
    probabilities = np.maximum(probabilities, _MIN_PROBABILITY)
    return probabilities / probabilities.sum(axis=0)


def _features(X: Matrix, columns: Array, names: Any) -> Data:
    X = X[:, np.flatnonzero(columns)]
    if sparse.issparse(X):
        if max(X.nnz, *X.shape) < 2**31:  # trees take no wider indices
            X = sparse.csr_array((X.data, X.indices.astype("i4"), X.indptr.astype("i4")), X.shape)
        return X
    return X if names is None else pd.DataFrame(X, columns=names[columns])
