"""How a fit converged, and how its number of classes was chosen."""

from typing import Any, Self

import numpy as np

from .._checks.arguments import check_choice
from .._estimators.wrapped import unwrap
from .._judge.criteria import CRITERIA
from .._utils.typing import Array
from .style import Display, class_color, whole_number_ticks


class ConvergenceDisplay(Display):
    """The log-likelihood at each iteration of the finish.

    Parameters
    ----------
    history : ndarray of shape (n_iter,)
    """

    def __init__(self, history: Array) -> None:
        self.history = history

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Any = None) -> Self:
        """Draw a fitted model, which may be wrapped."""
        return cls(unwrap(estimator).estimator.history_).plot(ax=ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on `ax`, or on a new figure."""
        ax = self._take_axes(ax, "iteration after the search", "log-likelihood")
        iterations = np.arange(1, len(self.history) + 1)
        ax.plot(iterations, self.history, color=class_color(0), marker="o", markersize=4)
        ax.ticklabel_format(axis="y", useOffset=False)
        whole_number_ticks(ax)
        return self


class CriterionDisplay(Display):
    """A criterion against the number of classes. Candidates that were not eligible are hollow.

    Parameters
    ----------
    candidates : dict of ndarray
        An estimator's `candidates_`.
    criterion : {"bic", "aic", "icl"}, default="bic"
    """

    def __init__(self, candidates: dict[str, Array], *, criterion: str = "bic") -> None:
        self.candidates, self.criterion = candidates, criterion

    @classmethod
    def from_estimator(
        cls, estimator: Any, *, criterion: str | None = None, ax: Any = None
    ) -> Self:
        """Draw a model fitted with ``n_classes="auto"``, by default with its own criterion."""
        inner = unwrap(estimator).estimator
        if inner.candidates_ is None:
            raise ValueError("The estimator has no candidates to draw. Fit with n_classes='auto'.")
        return cls(inner.candidates_, criterion=criterion or inner.criterion).plot(ax=ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on `ax`, or on a new figure."""
        check_choice("criterion", self.criterion, CRITERIA)
        counts, values, eligible = (
            np.asarray(self.candidates[name]) for name in ("n_classes", self.criterion, "eligible")
        )
        ax = self._take_axes(ax, "number of classes", f"{self.criterion.upper()} (lower is better)")
        color, best = class_color(0), np.where(eligible, values, np.inf).argmin()
        ax.plot(counts, values, color=color, marker="o")
        if not eligible.all():
            hollow = {"facecolors": "white", "edgecolors": color, "zorder": 3}
            ax.scatter(counts[~eligible], values[~eligible], label="not eligible", **hollow)
        ring = {"s": 200, "facecolors": "none", "edgecolors": class_color(1), "linewidths": 2}
        ax.scatter(counts[best], values[best], label=f"best: {counts[best]}", **ring)
        whole_number_ticks(ax)
        ax.legend()
        return self
