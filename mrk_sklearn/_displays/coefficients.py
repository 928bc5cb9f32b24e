"""Coefficients by class, with their intervals."""

from typing import Any, Self

import numpy as np
import pandas as pd

from .._checks.arrays import given_names
from .._estimators.wrapped import unwrap
from .._utils.typing import Data
from .style import GREY, PLAIN_TEXT, Display, class_color, class_marker


class CoefficientDisplay(Display):
    """Each term's estimate and interval, class by class. A term without an interval is hollow.

    Terms are in different units, so each is drawn on a scale of its own, about a common zero. The
    numbers stand at the right.

    Parameters
    ----------
    summary : DataFrame
        What an estimator's `summary` returns, or some of its rows.
    confidence : float, default=0.95
        For the axis label.
    """

    def __init__(self, summary: pd.DataFrame, *, confidence: float = 0.95) -> None:
        self.summary, self.confidence = summary, confidence

    @classmethod
    def from_estimator(
        cls, estimator: Any, X: Data, y: Data, *, ax: Any = None, **summary_options: Any
    ) -> Self:
        """Draw a fitted model, which may be wrapped. Other keywords go to its `summary`."""
        inner = unwrap(estimator, X, y)
        summary = inner.estimator.summary(inner.X, inner.y, **summary_options)
        if given_names(inner.X) is None:  # a pipeline may know names that it did not pass on
            names = zip(inner.estimator.term_names_, inner.coding.term_names, strict=True)
            summary = summary.rename(dict(names), level="term")
        return cls(summary, confidence=summary_options.get("confidence", 0.95)).plot(ax=ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on `ax`, or on a new figure."""
        classes, terms = (self.summary.index.unique(level) for level in ("class", "term"))
        height = min(max(3.0, 1.2 + 0.17 * len(self.summary)), 30.0)
        x_label = f"estimate and {100 * self.confidence:g}% interval, each term on its own scale"
        ax = self._take_axes(ax, x_label, "term", height)
        ax.axvline(0, color=GREY, linewidth=0.8)
        values = self.summary[["estimate", "ci_low", "ci_high"]]
        reach = values.abs().max(axis=1).groupby(level="term", sort=False).transform("max")
        scaled = values.div(reach.where(reach > 0, 1.0), axis=0)
        for place, k in enumerate(classes):
            rows, color = scaled.loc[k], class_color(k)
            position = terms.get_indexer(rows.index) + 0.8 * ((place + 0.5) / len(classes) - 0.5)
            ends = np.column_stack([rows["ci_low"], rows["ci_high"], np.full(len(rows), np.nan)])
            ax.plot(ends.ravel(), np.repeat(position, 3), color=color)
            ax.scatter(
                rows["estimate"],
                position,
                marker=class_marker(k),
                s=25,
                edgecolors=color,
                facecolors=np.where(self.summary.loc[k, "std_error"].isna(), "white", color),
                label=f"class {k}",
            )
            margin = {"transform": ax.get_yaxis_transform(), "va": "center", "size": "small"}
            for at, numbers in zip(position, values.loc[k].to_numpy(), strict=True):
                ax.text(1.02, at, _as_text(*numbers), color=color, **margin)
        ax.set_xlim(-1.08, 1.08)
        ax.set_xticks([0])
        ax.set_yticks(range(len(terms)), [str(term) for term in terms], **PLAIN_TEXT)
        ax.set_yticks(np.arange(len(terms) - 1) + 0.5, minor=True)
        ax.tick_params(axis="y", which="both", length=0)
        ax.grid(axis="y", which="minor", color="#DDDDDD")
        ax.set_ylim(len(terms) - 0.5, -0.5)
        ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, frameon=False)
        return self


def _as_text(estimate: float, low: float, high: float) -> str:
    return _number(estimate) + ("" if np.isnan(low) else f" ({_number(low)}, {_number(high)})")


def _number(value: float) -> str:
    """To three digits, with no exponent for thousands."""
    return f"{float(f'{value:.3g}'):.9g}"
