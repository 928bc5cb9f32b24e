"""How a fit converged, and how its number of classes was chosen."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np

from .._checks.arguments import check_choice
from .._estimators.wrapped import unwrap
from .._mixture.criteria import CRITERIA
from .._utils.typing import Array
from .style import Display, class_color, class_marker, whole_number_ticks

_REASONS = {  # for each of `OBJECTIONS`
    "chance": "a class rests on a few rows, or on rounding",
    "same": "the classes are not all different lines",
    "curve": "the classes may be pieces of one curve",
}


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


@dataclass(repr=False, eq=False)
class CriterionDisplay(Display):
    """A criterion against the number of classes, with the one that was chosen, and why.

    Candidates that were overruled are hollow.

    Parameters
    ----------
    candidates : dict of ndarray
        An estimator's `candidates_`.
    criterion : {"bic", "aic", "icl"}, default="bic"
        The one that is drawn.
    chosen_by : {"bic", "aic", "icl"}, optional
        The one that made the choice, if that was another.
    reasons : dict of int to str, optional
        For each number of classes that was overruled, why.
    """

    candidates: dict[str, Array]
    _: KW_ONLY
    criterion: str = "bic"
    chosen_by: str | None = None
    reasons: dict[int, str] | None = None

    @classmethod
    def from_estimator(
        cls, estimator: Any, *, criterion: str | None = None, ax: Any = None
    ) -> Self:
        """Draw a model fitted with ``n_classes="auto"``, by default with its own criterion."""
        inner = unwrap(estimator).estimator
        if inner.candidates_ is None:
            raise ValueError("The estimator has no candidates to draw. Fit with n_classes='auto'.")
        return cls(
            inner.candidates_,
            criterion=criterion or inner.criterion,
            chosen_by=inner.criterion,
            reasons={k: _REASONS[objection] for k, objection in inner._objections.items()},
        ).plot(ax=ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on `ax`, or on a new figure."""
        check_choice("criterion", self.criterion, CRITERIA)
        check_choice("chosen_by", self.chosen_by, [*CRITERIA, None])
        chosen_by = self.chosen_by or self.criterion
        counts, values, deciding, eligible = (
            np.asarray(self.candidates[name])
            for name in ("n_classes", self.criterion, chosen_by, "eligible")
        )
        ax = self._take_axes(ax, "number of classes", f"{self.criterion.upper()} (lower is better)")
        ax.plot(counts, values, color=class_color(0), marker="o", markevery=list(eligible))
        reasons = np.array([(self.reasons or {}).get(k, "not eligible") for k in counts])
        hollow = {"facecolors": "white", "edgecolors": class_color(0), "zorder": 3}
        for place, reason in enumerate(dict.fromkeys(reasons[~eligible])):
            own, label = ~eligible & (reasons == reason), f"overruled: {reason}"
            ax.scatter(counts[own], values[own], marker=class_marker(place), label=label, **hollow)
        chosen = np.where(eligible, deciding, np.inf).argmin()
        among = " of those not overruled" * bool(deciding.min() < deciding[chosen])
        label = f"chosen: {counts[chosen]}, the lowest {chosen_by.upper()}{among}"
        ring = {"s": 200, "facecolors": "none", "edgecolors": class_color(1), "linewidths": 2}
        ax.scatter(counts[chosen], values[chosen], label=label, **ring)
        whole_number_ticks(ax)
        ax.legend(loc="lower left", bbox_to_anchor=(0, 1), frameon=False)
        return self
