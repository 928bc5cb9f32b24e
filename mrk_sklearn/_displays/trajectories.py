"""Each class's mean along one column, over the rows of the people in it."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import ndtri

from .._checks.arguments import check_integer, refuse
from .._checks.arrays import as_pandas, column_names, encode_ids, target_name
from .._checks.questions import doubts_of_arguments
from .._checks.roles import column_positions
from .._estimators.wrapped import Unwrapped, unwrap
from .._inference.uncertainty import Uncertainty
from .._mixture.prediction import trials_of
from .._rows.coding import Coding
from .._rows.table import Block, starts_of_runs
from .._rows.threads import single_threaded_blas
from .._utils.messages import warn_of
from .._utils.seeds import private_rng
from .._utils.typing import Array, Data
from .points import column_values, require_drawable, thin_out
from .style import Display, class_color, class_label

_MAX_VALUES = 60  # of the column, at which the means are drawn
_MAX_ROWS = 2000  # over which the other columns are averaged
_N_RESAMPLES = 200


@dataclass(repr=False, eq=False, kw_only=True)
class TrajectoryDisplay(Display):
    """Each class's mean along one column with its confidence band, over a thin line for each group.

    Parameters
    ----------
    grid : ndarray of shape (n_values,)
    mean, low, high : ndarray of shape (n_classes, n_values)
        Each class's mean at those values of the column, and the ends of its interval.
    groups : list of (int, ndarray, ndarray)
        For each group that is drawn: its class, and the x and y of its rows.
    shares : ndarray of shape (n_classes,)
    x_label, y_label : str
    """

    grid: Array
    mean: Array
    low: Array
    high: Array
    groups: list[tuple[int, Array, Array]]
    shares: Array
    x_label: str = "x"
    y_label: str = "y"

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Data,
        y: Data,
        group_ids: Data,
        *,
        feature: Any = None,
        sample_weight: Data = None,
        confidence: float = 0.95,
        method: str = "information",
        max_groups: int = 300,
        ax: Any = None,
    ) -> Self:
        """Draw a fitted model, which may be wrapped, in the units of the X and y that are given.

        Parameters
        ----------
        estimator : estimator
        X, y, group_ids, sample_weight
            The data that it was fitted to.
        feature : str or int, optional
            The column of X to draw along, such as time. It may be left out if X has only one. It
            passes through any pipeline, whose other terms are held at their means.
        confidence, method
            Of the bands, as in `summary`.
        max_groups : int, default=300
            Above it the groups are thinned, but a rare class keeps up to 100.
        ax : matplotlib Axes, optional
        """
        check_integer("max_groups", max_groups)
        require_drawable(X, y)
        if group_ids is None:
            raise ValueError(
                "group_ids is needed to draw each group's line. Pass those of the fit."
            )
        inner = unwrap(estimator, X, y)
        with single_threaded_blas():
            table = inner.estimator._read_with_known(inner.X, inner.y, sample_weight, group_ids)
            uncertainty = inner.estimator._uncertainty(
                table, confidence, method, _N_RESAMPLES, None
            )
            warn_of(doubts_of_arguments(inner.estimator, table, method))
        kept = table.rows_kept
        X = _as_table(X, getattr(estimator, "feature_names_in_", ()))[kept]
        columns = Coding(X.shape[1], column_names(X))
        position = _position(feature, columns)
        x = _numbers(X, position, feature)
        distinct = np.unique(x, return_index=True)[1]
        places = np.linspace(0, len(distinct) - 1, min(len(distinct), _MAX_VALUES))
        examples = distinct[places.round().astype(int)]
        rows = private_rng().permutation(len(x))[:_MAX_ROWS]
        mean_rows = [_mean_row(estimator, _with_value_of(X, rows, position, i)) for i in examples]
        mean, low, high = _bands(inner, uncertainty, np.array(mean_rows))
        labels = inner.estimator.predict_class_proba(inner.X, inner.y, group_ids).argmax(axis=1)
        codes = encode_ids("group_ids", group_ids)[kept]
        groups = _some_groups(codes, labels[kept], x, column_values(y, 0)[kept], max_groups)
        return cls(
            grid=x[examples],
            mean=mean,
            low=low,
            high=high,
            groups=groups,
            shares=inner.estimator.weights_,
            x_label=str(columns.column_names[position]),
            y_label=target_name(y),
        ).plot(ax=ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on `ax`, or on a new figure."""
        ax = self._take_axes(ax, self.x_label, self.y_label)
        from matplotlib.collections import LineCollection
        from matplotlib.patheffects import withStroke

        paths = [np.column_stack([x, y]) for _, x, y in self.groups]
        colors = [class_color(k) for k, _, _ in self.groups]
        alpha = 0.5 if len(paths) < 50 else 0.25
        ax.add_collection(LineCollection(paths, colors=colors, linewidths=0.6, alpha=alpha))
        outline = [withStroke(linewidth=4.5, foreground="white")]
        for k, share in enumerate(self.shares):
            color, label = class_color(k), class_label(k, share)
            ax.fill_between(
                self.grid, self.low[k], self.high[k], color=color, alpha=0.3, lw=0, zorder=2
            )
            ax.plot(self.grid, self.mean[k], color=color, lw=2.5, label=label, path_effects=outline)
        ax.legend()
        return self


def _as_table(X: Data, named: Any) -> Any:
    """A pandas frame, a CSR array or an array."""
    if column_names(X) is not None:
        return as_pandas(X, named)
    return sparse.csr_array(X) if sparse.issparse(X) else np.asarray(X)


def _position(feature: Any, columns: Coding) -> int:
    positions = list(range(columns.n_columns))
    if feature is not None:
        positions = column_positions("feature", feature, columns)
    if len(positions) != 1:
        refuse("feature", "the name or position of one column of X, such as time", feature)
    return positions[0]


def _numbers(X: Any, position: int, feature: Any) -> Array:
    try:
        values = column_values(X, position)
    except (TypeError, ValueError) as error:
        raise ValueError(f"feature={feature!r} must hold numbers. Convert that column.") from error
    if not np.isfinite(values).all():
        raise ValueError(f"feature={feature!r} has missing values. Drop those rows.")
    return values


def _with_value_of(X: Any, rows: Array, position: int, example: int) -> Any:
    """A copy of those rows, which all have the `example` row's value in one column."""
    if isinstance(X, pd.DataFrame):
        some = X.iloc[rows].copy()
        some.isetitem(position, X.iloc[np.full(len(rows), example), position].array)
        return some
    some = X[rows].tolil() if sparse.issparse(X) else X[rows]
    some[:, position] = X[example, position]
    return some.tocsr() if sparse.issparse(X) else some


def _mean_row(estimator: Any, X: Any) -> Array:
    """Of the terms that reach the latent class estimator."""
    inner = unwrap(estimator, X)
    table = inner.estimator._open(inner.X, {})
    return table.total(lambda block: block.weight @ block.X) / table.shape[0]


def _bands(inner: Unwrapped, uncertainty: Uncertainty, X: Array) -> list[Array]:
    """The mean at those rows and its interval, from those of the line. A zero class has none."""
    model, structure = uncertainty.model, uncertainty.structure
    block = Block.of(X)
    lines, trials = model.lines(block), trials_of(block, model.trials_column)
    reach = -ndtri(uncertainty.tail) * uncertainty.line_errors(X)
    zeros = np.zeros((int(structure.zero_class), len(X)))
    means = [np.vstack([model.means(lines + h, trials), zeros]) for h in (0, -reach, reach)]
    return [_in_user_units(inner, each) for each in means]


def _in_user_units(inner: Unwrapped, values: Array) -> Array:
    restored, is_known = np.full(values.shape, np.nan), np.isfinite(values)
    if is_known.any():
        restored[is_known] = inner.restore_target(values[is_known])
    return restored


def _some_groups(
    codes: Array, labels: Array, x: Array, y: Array, max_groups: int
) -> list[tuple[int, Array, Array]]:
    order = np.lexsort((x, codes))
    members = np.split(order, starts_of_runs(codes[order])[1:])
    classes = labels[[rows[0] for rows in members]]
    return [(int(classes[g]), x[members[g]], y[members[g]]) for g in thin_out(classes, max_groups)]
