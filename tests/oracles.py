"""Plain NumPy statements of what the compiled code must do."""

import numpy as np
from scipy.special import logsumexp, softmax
from scipy.stats import norm


def algorithm_1(M, b, x0, candidates, swaps, r, pick=None):
    """The paper's Algorithm 1 on given draws. Returns the path and the marks."""
    x, path = x0.copy(), [x0.copy()]
    marks, errors = np.full(len(M), -1), np.zeros(len(x0))
    for drawn, swap in zip(candidates, swaps, strict=True):
        i = drawn[0] if pick is None else pick(M, b, x, drawn, marks, errors)
        c = (x @ M[i] - b[i]) / (M[i] @ M[i])
        s = np.argmin(np.abs(c))
        t = int(swap / r * len(x)) if swap < r else s
        x[t] -= np.abs(c[s]) * np.sign(c[t]) * M[i]
        marks[i] = s if (np.abs(c[s]) < 0.5 * np.abs(np.delete(c, s))).all() else -1
        errors[s] = 0.95 * errors[s] + 0.05 * np.abs(c[s]) * np.linalg.norm(M[i])
        path.append(x.copy())
    return np.array(path), marks


def _distances(M, b, x):
    return np.abs(x @ M.T - b).min(axis=0) / np.linalg.norm(M, axis=1)


def _max_distance(M, b, x, drawn, marks, errors):
    return _distances(M, b, x).argmax()


def _motzkin(M, b, x, drawn, marks, errors):
    return drawn[_distances(M, b, x)[drawn].argmax()]


def _selectable_set(M, b, x, drawn, marks, errors):
    return drawn[(_distances(M, b, x)[drawn] > 1e-13).argmax()]


def _adaptive(M, b, x, drawn, marks, errors):
    return drawn[np.where(marks[drawn] < 0, np.inf, errors[marks[drawn]]).argmax()]


PICKS = {
    "uniform": None,
    "row_norm": None,
    "max_distance": _max_distance,
    "motzkin": _motzkin,
    "selectable_set": _selectable_set,
    "adaptive": _adaptive,
}


def extended_kaczmarz(M, b, rows, columns):
    x, z = np.zeros(M.shape[1]), b.copy()
    for i, j in zip(rows, columns, strict=True):
        z -= (M[:, j] @ z) / (M[:, j] @ M[:, j]) * M[:, j]
        x += (b[i] - z[i] - M[i] @ x) / (M[i] @ M[i]) * M[i]
    return x, z


def log_joint(model, X, y, ids=None):
    """(units, K), from a fitted estimator's public attributes."""
    density = norm.logpdf(y[:, None], X @ model.coef_.T + model.intercept_, model.noise_std_)
    if ids is not None:
        density = np.array([density[ids == id_].sum(axis=0) for id_ in np.unique(ids)])
        X = np.array([X[ids == id_].mean(axis=0) for id_ in np.unique(ids)])
    if model.gate_coef_ is None:
        return density + np.log(model.weights_)
    logits = X @ model.gate_coef_.T + model.gate_intercept_
    return density + logits - logsumexp(logits, axis=1, keepdims=True)


def log_likelihood(model, X, y, ids=None):
    return logsumexp(log_joint(model, X, y, ids), axis=1).sum()


def posterior(model, X, y):
    return softmax(log_joint(model, X, y), axis=1)
