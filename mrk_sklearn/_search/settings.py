"""How a fit is asked to look for its model, once the estimator's parameters have been checked."""

from typing import Any, NamedTuple

from .._mixture.model import Model
from .._mixture.optimize import Stop
from .._mixture.structure import Structure
from .._rows.coding import Coding
from .._utils.progress import Report, stay_silent
from .starts import EstimatorStarts

# The parameters that list columns of X, by name or by position.
COLUMN_LISTS = "gate_features", "shared_features", "curves", "interactions", "random_effects"


class Settings(NamedTuple):
    structure: Structure
    starts: EstimatorStarts
    gate: str | None  # "auto": where it pays; "logistic": always
    flexible: bool  # the parts of the noise are chosen by BIC ...
    tries_effects: bool  # ... and random effects are
    criterion: str
    max_classes: int
    n_init: int | str  # a number is that of the generations
    max_iter: int
    tol: float
    coding: Coding
    # For the words of a finding:
    labels_nearest: bool
    given: dict[str, Any]  # the parameters that differ from their defaults
    is_stream: bool = False

    initial: Model | None = None  # a NaN intercept or scale is left to the data
    found_before: tuple[Model, ...] = ()  # under other ridges; they join the search
    report: Report = stay_silent
    share: float = 1.0  # of the effort that `n_init` asks for, where a search is one of many
    is_brief: bool = False  # few generations, since more would fit a subsample's chance patterns

    @property
    def stop(self) -> Stop:
        return Stop(self.max_iter, self.tol, report=self.report)

    @property
    def chooses_classes(self) -> bool:
        return self._is_auto("n_classes")

    @property
    def searches_freely(self) -> bool:
        """Whether a large table's search may go on beyond the sample. A selection's may not."""
        return self.initial is None and isinstance(self.n_init, str) and not self.structure.selects

    @property
    def tries_scales(self) -> bool:
        """Whether BIC decides if each class has its own scale of the random effects."""
        return self.tries_effects and "effects_variance" not in self.given

    @property
    def picks_curves(self) -> bool:
        return self._is_auto("curves")

    @property
    def picks_interactions(self) -> bool:
        return self._is_auto("interactions")

    @property
    def picks_alpha(self) -> bool:
        return self._is_auto("alpha")

    def _is_auto(self, parameter: str) -> bool:
        value = self.given.get(parameter)
        return isinstance(value, str) and value == "auto"

    def under(self, coding: Coding) -> "Settings":
        return self._replace(coding=coding, structure=self.structure.under(coding))

    def with_share(self, share: float) -> "Settings":
        return self._replace(share=self.share * share)

    def starting_from(self, model: Model) -> "Settings":
        """For a refit that keeps the model's noise, and has no search."""
        return self._replace(initial=model, n_init="auto", flexible=False, tries_effects=False)

    def as_changes(self, options: dict[str, Any]) -> dict[str, Any]:
        """For `set_params`: those that differ, and no start from a fit of another form."""
        changes = {name: value for name, value in options.items() if self.given.get(name) != value}
        if "init" in self.given or "warm_start" in self.given:
            changes |= {"init": "random", "warm_start": False}
        return changes

    @property
    def changes_to_select(self) -> dict[str, Any]:
        """For `set_params`: `select_features`, without what it cannot serve."""
        changes = self.as_changes({"select_features": True})
        if self.gate is None and self.given.get("gate") is not None:  # a classifier
            changes["gate"] = "auto"
        if self.picks_alpha:
            changes["alpha"] = 0.0
        return changes
