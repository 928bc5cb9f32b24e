"""Measures of a fit against known classes. None depends on how the classes are numbered."""

import numpy as np
from scipy import sparse
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import maximum_bipartite_matching

from ._checks.arguments import check_numbers
from ._checks.arrays import encode_ids
from ._utils.typing import Data

__all__ = ["class_accuracy", "coefficient_error"]


def coefficient_error(true_coef: Data, coef: Data) -> float:
    """The Euclidean error of the worst class, under the matching that makes it smallest.

    Parameters
    ----------
    true_coef, coef : array-like of shape (n_classes, n_features)
        To count intercepts, stack them on as a column. Where `coef` has more classes than
        `true_coef`, the spare ones are ignored.
    """
    true_coef, coef = check_numbers("true_coef", true_coef), check_numbers("coef", coef)
    if not (true_coef.ndim == coef.ndim == 2 and true_coef.shape[1] == coef.shape[1]):
        raise ValueError(
            "true_coef and coef must both have the shape (n_classes, n_features); got "
            f"{true_coef.shape} and {coef.shape}."
        )
    if not 0 < len(true_coef) <= len(coef):
        raise ValueError(f"coef needs a row for each of the {len(true_coef)} rows of true_coef.")
    errors = np.linalg.norm(true_coef[:, None] - coef, axis=2)
    return next(
        float(bound)
        for bound in np.unique(errors)
        if (maximum_bipartite_matching(sparse.csr_array(errors <= bound), "column") >= 0).all()
    )


def class_accuracy(true_labels: Data, labels: Data) -> float:
    """The share of rows labelled right, under the best one-to-one matching of the labels.

    Parameters
    ----------
    true_labels, labels : array-like of shape (n_samples,)
        Any hashable values. The outlier label -1 is matched like any other.
    """
    true_codes, codes = encode_ids("true_labels", true_labels), encode_ids("labels", labels)
    if len(true_codes) != len(codes) or not len(codes):
        raise ValueError(
            "true_labels and labels must have the same length, of at least 1; got "
            f"{len(true_codes)} and {len(codes)}."
        )
    counts = sparse.coo_array((np.ones(len(codes)), (true_codes, codes))).toarray()
    return float(counts[linear_sum_assignment(counts, maximize=True)].sum() / len(codes))
