"""Test problems whose classes are known."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.utils import Bunch

from ._checks.arguments import check_flag, check_integer, check_numbers, make_rng
from ._utils.messages import brief

__all__ = ["make_latent_class_regression"]


def make_latent_class_regression(
    n_samples: int = 200,
    n_features: int = 2,
    n_classes: int | None = None,
    *,
    shares: Sequence[float] | None = None,
    noise: float | Sequence[float] = 0.1,
    intercept: bool = False,
    return_truth: bool = False,
    random_state: Any = None,
) -> tuple[Any, ...]:
    """Draw shuffled rows from several linear models. X and the coefficients are standard normal.

    Parameters
    ----------
    n_samples, n_features : int
        The shape of X.
    n_classes : int, optional
        By default the length of `shares`, or else 2.
    shares : sequence of float, optional
        The classes' relative sizes, met exactly up to rounding. Equal by default.
    noise : float or sequence of float, default=0.1
        The standard deviation of the Gaussian noise, for all classes or for each.
    intercept : bool, default=False
        Whether each class also has a standard normal intercept.
    return_truth : bool, default=False
        Whether to return `truth` too.
    random_state : int, RandomState or Generator, optional

    Returns
    -------
    X : ndarray of shape (n_samples, n_features)
    y : ndarray of shape (n_samples,)
    truth : Bunch
        Only with `return_truth`: `coef` (K, d), `intercept` (K,) and `labels` (n_samples,).
    """
    check_integer("n_samples", n_samples)
    check_integer("n_features", n_features)
    check_flag("intercept", intercept)
    if n_classes is None:
        n_classes = 2 if shares is None else np.size(shares)
    check_integer("n_classes", n_classes)
    sizes = np.ones(n_classes) if shares is None else check_numbers("shares", shares)
    if sizes.shape != (n_classes,) or (sizes <= 0).any():
        raise ValueError(f"shares must hold {n_classes} positive numbers; got {brief(shares)}.")
    noise_std = check_numbers("noise", noise)
    if noise_std.shape not in ((), (n_classes,)) or (noise_std < 0).any():
        raise ValueError(
            f"noise must be 1 or {n_classes} numbers of at least 0; got {brief(noise)}."
        )

    rng = make_rng(random_state)
    ends = np.round(np.cumsum(sizes) / sizes.sum() * n_samples).astype(int)
    labels = rng.permutation(np.repeat(np.arange(n_classes), np.diff(ends, prepend=0)))
    coef = rng.standard_normal((n_classes, n_features))
    intercepts = rng.standard_normal(n_classes) if intercept else np.zeros(n_classes)
    X = rng.standard_normal((n_samples, n_features))
    y = (X @ coef.T + intercepts)[np.arange(n_samples), labels]
    y += np.broadcast_to(noise_std, n_classes)[labels] * rng.standard_normal(n_samples)
    if return_truth:
        return X, y, Bunch(coef=coef, intercept=intercepts, labels=labels)
    return X, y
