"""Rows coloured by class."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from .._checks.arguments import check_integer, refuse
from .._checks.arrays import given_names, target_name
from .._checks.roles import column_positions
from .._estimators.wrapped import Unwrapped, unwrap
from .._fitted.state import load_model, load_structure
from .._mixture.model import OUTLIER, Model
from .._mixture.prediction import trials_of
from .._rows.coding import Coding
from .._rows.gaps import is_complete
from .._rows.table import Block, LocalTable, as_floats, dense
from .._utils.seeds import private_rng
from .._utils.typing import Array, Data
from .points import column_values, require_drawable, thin_out
from .style import GREY, PLAIN_TEXT, Display, class_color, class_label, class_marker

_MAX_LEGEND_ROWS = 8
_MAX_LEVEL_LETTERS = 50  # in all the tick labels together, before they are turned
_ROUNDING = 1e-12  # relative differences below it count as none
_LEVEL_WIDTH = 0.7  # that the points of one level take


@dataclass(repr=False, eq=False, kw_only=True)
class LatentClassDisplay(Display):
    """Rows coloured by class, with the classes' lines along one column.

    Parameters
    ----------
    x, y, labels : ndarray of shape (n_points,)
    fitted : ndarray of shape (n_points,) or None
        Each point's height on its class's line. None draws the diagonal instead of lines.
    shares : ndarray of shape (n_classes,)
    x_label, y_label : str
    levels : list, optional
        If the column is a factor: its levels, of which `x` holds the positions.
    """

    x: Array
    y: Array
    labels: Array
    fitted: Array | None
    shares: Array
    x_label: str = "x"
    y_label: str = "y"
    levels: list[Any] | None = None

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Data,
        y: Data,
        *,
        feature: Any = None,
        group_ids: Data = None,
        max_points: int = 5000,
        ax: Any = None,
    ) -> Self:
        """Draw a fitted model, which may be wrapped.

        With several columns this is a partial residual plot: each row is moved along its class's
        line to where the other columns are at their means, and keeps its residual.

        Parameters
        ----------
        estimator : estimator
        X, y, group_ids
            The rows to draw. A table of one column is drawn in the user's units.
        feature : str or int, optional
            The column to draw along, among those that reach the latent class estimator. By
            default it is the one over which the gaps between the classes change most.
        max_points : int, default=5000
            Above it the points are thinned, but a rare class keeps up to 100.
        ax : matplotlib Axes, optional
        """
        check_integer("max_points", max_points)
        require_drawable(X, y)
        inner = unwrap(estimator, X, y)
        labels = inner.estimator.predict_class(inner.X, inner.y, group_ids)
        table, model = inner.estimator._open(inner.X, {"y": inner.y}), load_model(inner.estimator)
        assert isinstance(table, LocalTable)
        complete = np.flatnonzero(table.per_row(is_complete))
        shown = complete[thin_out(labels[complete], max_points)]
        block = dense(table).take(shown)
        by_class = model.by_class(block)
        # An outlier has no class, and is placed by the nearest.
        nearest = np.abs(by_class - block.y).argmin(axis=0)
        own = np.where(labels[shown] == OUTLIER, nearest, labels[shown]), np.arange(len(shown))

        if feature is None and _is_one_numeric_column(X, inner):
            # It is drawn whole, whatever terms a pipeline makes of it.
            name = Coding(1, given_names(X)).column_names[0]
            axis = _Axis(column_values(X, 0)[shown], name, None)
        else:
            axis = _along(feature, inner, model, block)
        fitted, heights, y_label = by_class[own], column_values(y, 0)[shown], target_name(y)
        if axis.column is not None:
            at_means = _with_others_at_means(model, block, inner.coding, axis.column)[own]
            if not np.allclose(at_means, fitted, rtol=_ROUNDING, atol=0):
                heights = inner.restore_target(_moved(model, block.y, fitted, at_means))
                fitted, y_label = at_means, f"{y_label},\nwith the other columns at their means"
        return cls(
            x=axis.x,
            y=heights,
            labels=labels[shown],
            fitted=inner.restore_target(fitted),
            shares=model.shares,
            x_label=str(axis.name),
            y_label=y_label,
            levels=axis.levels,
        ).plot(ax=ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on `ax`, or on a new figure."""
        ax = self._take_axes(ax, self.x_label, self.y_label)
        dots = {"s": 20 if len(self.x) < 1000 else 6, "alpha": 0.65, "linewidths": 0}
        centers = x = self.x
        if self.levels is not None:  # at each level, each class has a strip of its own
            _name_levels(ax, self.levels)
            width = _LEVEL_WIDTH / len(self.shares)
            centers = self.x + width * (self.labels.clip(0) + 0.5) - _LEVEL_WIDTH / 2
            x = centers + width * private_rng().uniform(-0.4, 0.4, len(centers))
        for k, share in enumerate(self.shares):
            own = np.flatnonzero(self.labels == k)
            own, color = own[np.argsort(self.x[own])], class_color(k)
            label = class_label(k, share)
            ax.scatter(x[own], self.y[own], c=color, marker=class_marker(k), label=label, **dots)
            if self.fitted is not None:
                ax.plot(centers[own], self.fitted[own], color=color, linewidth=2)
        if self.fitted is None:
            middle = float(np.median(self.y))
            ax.axline((middle, middle), slope=1, color=GREY, linewidth=0.8, zorder=0)
        junk = self.labels == OUTLIER
        if junk.any():
            ax.scatter(x[junk], self.y[junk], c=GREY, marker="x", s=dots["s"], label="outlier")
        ax.legend(
            ncols=1 + len(self.shares) // _MAX_LEGEND_ROWS, markerscale=(30 / dots["s"]) ** 0.5
        )
        return self


def _name_levels(ax: Any, levels: list[Any]) -> None:
    texts = list(map(str, levels))
    turned = {"rotation": 45, "ha": "right"} if len("".join(texts)) > _MAX_LEVEL_LETTERS else {}
    ax.set_xticks(range(len(texts)), texts, **PLAIN_TEXT, **turned)


class _Axis(NamedTuple):
    x: Array
    name: Any
    column: int | None  # that x stands for; None for all
    levels: list[Any] | None = None


def _is_one_numeric_column(X: Data, inner: Unwrapped) -> bool:
    if np.shape(X)[1:] != (1,) or inner.coding.factors:
        return False
    return np.asarray(X[:1]).dtype.kind in "biuf"


def _along(feature: Any, inner: Unwrapped, model: Model, block: Block) -> _Axis:
    coding = inner.coding
    if feature is None:
        in_lines = np.flatnonzero(load_structure(inner.estimator).line_columns)
        columns = [_most_telling(model, block, coding, in_lines)]
    elif len(columns := column_positions("feature", feature, coding)) != 1:
        refuse("feature", "the name or position of one column", feature, [None])
    terms, name = coding.terms_of(columns), coding.column_names[columns[0]]
    values = as_floats(block.X[:, terms])
    if (factor := coding.factors.get(columns[0])) is None:
        return _Axis(values[:, 0].astype(np.float64), name, columns[0])
    return _Axis(values @ np.arange(1.0, len(factor.levels)), name, columns[0], factor.levels)


def _most_telling(model: Model, block: Block, coding: Coding, in_lines: Array) -> int:
    """The column whose effect differs most between the classes, or else is largest."""
    shares = model.shares[: len(model.coef)]
    gaps = model.coef - np.average(model.coef, axis=0, weights=shares)

    def variances(column: int) -> tuple[float, float, bool]:
        terms, X = _terms_along(column, block, coding)
        of_gaps, of_effects = (
            shares @ (coef[:, terms] @ X.T).var(axis=1) for coef in (gaps, model.coef)
        )
        return of_gaps * (of_gaps > _ROUNDING * of_effects), of_effects, np.ptp(X) > 0

    return max(coding.columns_of(in_lines), key=variances, default=0)


def _terms_along(column: int, block: Block, coding: Coding) -> tuple[list[int], Array]:
    """The terms that move with a column, and their values with the other columns at their means."""
    terms = coding.terms_of([column])
    derived = [term for each in coding.derived if column in each.columns for term in each.terms]
    if not derived:
        return terms, as_floats(block.X[:, terms])
    X = np.tile(block.X.mean(axis=0), (len(block.y), 1))
    X[:, terms] = block.X[:, terms]
    return terms + derived, coding.all_terms(X)[:, terms + derived]


def _with_others_at_means(model: Model, block: Block, coding: Coding, column: int) -> Array:
    """(classes, n) each class's prediction, where only that column differs between the rows."""
    terms, values = _terms_along(column, block, coding)
    of_others = model.lines(block) - model.coef[:, terms] @ block.X[:, terms].T
    lines = model.coef[:, terms] @ values.T + of_others.mean(axis=1, keepdims=True)
    means = model.means(lines, np.mean(trials_of(block, model.trials_column)))
    return np.vstack([means, np.zeros((len(model.shares) - len(means), len(block.y)))])


def _moved(model: Model, y: Array, fitted: Array, at_means: Array) -> Array:
    """Under a link, a row keeps its ratio to its class's mean, so that no count is negative."""
    if model.family.is_additive:
        return y + (at_means - fitted)
    return y * np.divide(at_means, fitted, out=np.ones(len(y)), where=fitted > 0)
