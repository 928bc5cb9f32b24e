"""Residuals by class: against the fitted value, and against the fitted noise."""

from typing import Any, Self

import numpy as np
from scipy.special import ndtri

from .._checks.arguments import check_integer
from .._estimators.wrapped import unwrap
from .._families.censored import Censored
from .._mixture.model import Model
from .._mixture.predictive import class_cdf
from .._rows.table import Block
from .._utils.messages import brief
from .._utils.seeds import private_rng
from .._utils.typing import Array, Data
from .points import require_drawable, thin_out
from .style import GREY, Display, class_color, class_marker


class ResidualDisplay(Display):
    """Residuals by class, against the fitted value and in a quantile plot.

    Each row is shown in a class drawn from its posterior, since labels would cut off the tails
    where classes meet. Under a sound fit the left panel is a flat band, and the right a diagonal.

    Parameters
    ----------
    fitted, residuals, labels : ndarray of shape (n_points,)
    scores : ndarray of shape (n_points,)
        Each target's place in its class's fitted noise, as a standard normal quantile.
    """

    def __init__(self, *, fitted: Array, residuals: Array, scores: Array, labels: Array) -> None:
        self.fitted, self.residuals, self.scores, self.labels = fitted, residuals, scores, labels

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Data,
        y: Data,
        *,
        group_ids: Data = None,
        max_points: int = 5000,
        ax: Any = None,
    ) -> Self:
        """Draw a fitted model, which may be wrapped, in the units that reach it."""
        check_integer("max_points", max_points)
        require_drawable(X, y)
        inner = unwrap(estimator, X, y)
        rows = inner.estimator._per_row(_residuals, inner.X, inner.y, group_ids)
        rows = rows[rows[:, 3] >= 0]
        fitted, residuals, scores, labels = rows[thin_out(rows[:, 3], max_points)].T
        return cls(
            fitted=fitted, residuals=residuals, scores=scores, labels=labels.astype(int)
        ).plot(ax=ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on a pair of axes, or on a new figure. `ax_` then holds both."""
        if ax is None:
            ax = self._new_axes(4.2, n_panels=2)
        elif np.shape(ax) != (2,):
            raise ValueError(f"ax must be a pair of matplotlib Axes or None; got {brief(ax)}.")
        left = self._take_axes(ax[0], "fitted value of the row's class", "residual")
        right = self._take_axes(
            ax[1], "expected under the fitted noise (normal scores)", "observed"
        )
        self.ax_ = np.array([left, right])
        left.axhline(0, color=GREY, linewidth=0.8)
        right.axline((0, 0), slope=1, color=GREY, linewidth=0.8)
        for k in np.unique(self.labels):
            own = self.labels == k
            dots = {"c": class_color(k), "marker": class_marker(k), "alpha": 0.65, "linewidths": 0}
            dots["s"] = 20 if len(own) < 1000 else 6
            left.scatter(self.fitted[own], self.residuals[own], **dots)
            expected = ndtri((np.arange(own.sum()) + 0.5) / own.sum())
            right.scatter(expected, np.sort(self.scores[own]), label=f"class {k}", **dots)
        if len(self.labels):
            right.legend()
        return self


def _residuals(model: Model, block: Block) -> Array:
    """(n, 4) the fitted value, residual, score and class; -1 for outliers and a zero class."""
    rng, n_rows = private_rng(abs(block.first_row)), len(block.y)
    labels = (rng.random(n_rows) >= model.expect(block).membership.cumsum(axis=0)).sum(axis=0)
    own = np.minimum(labels, len(model.coef) - 1), np.arange(n_rows)
    target, prediction = model.observe(block).target, model.prediction(block)
    y, side = target.y, target.prepared
    cdf = class_cdf(prediction, target.trials, prediction.row_scale)
    # A count, or a target at a bound, stands for a range, and takes a random place in it.
    low = high = cdf(y)[own]
    if not model.family.is_continuous:
        low = cdf(y - 1)[own]
    elif isinstance(model.family, Censored):
        low, high = np.where(side < 0, 0.0, low), np.where(side > 0, 1.0, high)
    scores = ndtri((low + rng.random(n_rows) * (high - low)).clip(1e-15, 1 - 1e-15))
    fitted = model.by_class(block)[own]
    residuals = y - fitted
    if isinstance(model.family, Censored):  # and the residual of that place
        widths = np.broadcast_to(prediction.widths(), prediction.lines.shape)[own]
        residuals = np.where(side == 0, residuals, scores * widths)
    return np.column_stack(
        [fitted, residuals, scores, np.where(labels < len(model.coef), labels, -1)]
    )
