"""Rows coloured by class."""

from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse

from .._checks.arguments import check_integer
from .._checks.arrays import column_names, target_name
from .._checks.lazy import is_dask
from .._estimators.wrapped import Unwrapped, unwrap
from .._fitted.state import load_structure
from .._mixture.model import OUTLIER
from .._utils.seeds import private_rng
from .._utils.typing import Array, Data
from .style import GREY, Display, class_color, class_label, class_marker

_MIN_POINTS_PER_CLASS = 100
_MAX_LEGEND_ROWS = 8


class LatentClassDisplay(Display):
    """Rows coloured by class, with their lines; observed against predicted for several columns.

    Parameters
    ----------
    x, y, labels : ndarray of shape (n_points,)
    fitted : ndarray of shape (n_points,) or None
        Each point's height on its class's line. None draws the diagonal instead of lines.
    shares : ndarray of shape (n_classes,)
    x_label, y_label : str
    """

    def __init__(
        self,
        *,
        x: Array,
        y: Array,
        labels: Array,
        fitted: Array | None,
        shares: Array,
        x_label: str = "x",
        y_label: str = "y",
    ) -> None:
        self.x, self.y, self.labels, self.fitted, self.shares = x, y, labels, fitted, shares
        self.x_label, self.y_label = x_label, y_label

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
        """Draw a fitted model, which may be wrapped.

        A table of one column is drawn in the user's units, and any other as the estimator sees it.
        Above `max_points` rows the points are thinned, but a rare class keeps up to 100.
        """
        check_integer("max_points", max_points)
        require_drawable(X, y)
        inner = unwrap(estimator, X, y)
        labels = inner.estimator.predict_class(inner.X, inner.y, group_ids)
        shown = thin_out(labels, max_points)
        by_class = inner.estimator.predict_by_class(inner.X)[shown]
        y_name, y_seen = target_name(y), column_values(inner.y, 0)[shown]
        # An outlier has no class, and is placed by the nearest.
        nearest = np.abs(by_class - y_seen[:, None]).argmin(axis=1)
        classes = np.where(labels[shown] == OUTLIER, nearest, labels[shown])
        fitted = inner.restore_target(by_class[np.arange(len(shown)), classes])

        axis = _single_column(X, inner)
        if axis is None:
            x = fitted
            x_label = f"{y_name} predicted by the row's class"
            y_label = f"observed {y_name}"
        else:
            x, x_label, y_label = axis[0][shown], axis[1], y_name
        return cls(
            x=x,
            y=column_values(y, 0)[shown],
            labels=labels[shown],
            fitted=None if axis is None else fitted,
            shares=inner.estimator.weights_,
            x_label=x_label,
            y_label=y_label,
        ).plot(ax=ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on `ax`, or on a new figure."""
        ax = self._take_axes(ax, self.x_label, self.y_label)
        dots = {"s": 20 if len(self.x) < 1000 else 6, "alpha": 0.65, "linewidths": 0}
        for k, share in enumerate(self.shares):
            own = np.flatnonzero(self.labels == k)
            own, color = own[np.argsort(self.x[own])], class_color(k)
            label = class_label(k, share)
            ax.scatter(
                self.x[own], self.y[own], c=color, marker=class_marker(k), label=label, **dots
            )
            if self.fitted is not None:
                ax.plot(self.x[own], self.fitted[own], color=color, linewidth=2)
        if self.fitted is None:
            middle = float(np.median(self.y))
            ax.axline((middle, middle), slope=1, color=GREY, linewidth=0.8, zorder=0)
        junk = self.labels == OUTLIER
        if junk.any():
            ax.scatter(self.x[junk], self.y[junk], c=GREY, marker="x", s=dots["s"], label="outlier")
        ax.legend(
            ncols=1 + len(self.shares) // _MAX_LEGEND_ROWS, markerscale=(30 / dots["s"]) ** 0.5
        )
        return self


def require_drawable(X: Data, y: Data) -> None:
    if is_dask(X):
        raise ValueError("X must be in memory to be drawn. Compute a sample of the Dask data.")
    if y is None:
        raise ValueError("y is needed to draw the rows. Pass the targets.")


def thin_out(labels: Array, max_points: int) -> Array:
    if len(labels) <= max_points:
        return np.arange(len(labels))
    rng, classes = private_rng(), np.unique(labels)
    reserve = min(_MIN_POINTS_PER_CLASS, max_points // len(classes))
    fraction = (max_points - reserve * len(classes)) / len(labels)
    members = [np.flatnonzero(labels == k) for k in classes]
    return np.concatenate([rng.permutation(m)[: reserve + int(fraction * len(m))] for m in members])


def _single_column(X: Data, inner: Unwrapped) -> tuple[Array, str] | None:
    """The values and the name of the one column that the lines depend on, if there is just one."""
    structure = load_structure(inner.estimator)
    if structure.offset_column is not None or structure.trials_column is not None:
        return None
    in_lines = np.flatnonzero(structure.line_columns)
    if np.shape(X)[1:] == (1,) and np.asarray(X[:1]).dtype.kind in "biuf":
        source, names, position = X, column_names(X), 0
    elif len(in_lines) == 1:
        source, names, position = inner.X, inner.names, int(in_lines[0])
    else:
        return None
    return column_values(source, position), column_label(names, position)


def column_label(names: list[Any] | None, position: int) -> str:
    return f"x{position}" if names is None else str(names[position])


def column_values(data: Data, position: int) -> Array:
    if sparse.issparse(data):
        return sparse.csr_array(data)[:, [position]].toarray()[:, 0]
    if isinstance(data, pd.DataFrame):
        return data.iloc[:, position].to_numpy(np.float64, na_value=np.nan)
    values = np.asarray(data)
    return values.reshape(len(values), -1)[:, position].astype(np.float64)
