"""The estimator for counts, yes/no outcomes and positive amounts."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from .._checks.arguments import check_choice, is_one_of, refuse
from .._checks.parameters import check_shared_parameters
from .._checks.roles import column_roles, effect_columns, single_column
from .._families import FAMILIES
from .._mixture.structure import Structure
from .._search.starts import EstimatorStarts, KaczmarzStarts
from .base import LatentClassEstimator
from .docstrings import documented

_ATTRIBUTES = {
    "dispersion_": """ndarray of shape (n_classes,) or None
        The negative binomial's variance is ``mean + dispersion * mean**2``, and the gamma's
        ``dispersion * mean**2``. For the beta-binomial it is ``1 / (a + b)`` of its beta
        distribution.""",
    "zero_share_": """float
        The share of the rows that are extra zeros; 0 unless ``zero_inflated="rows"``.""",
}


@documented(
    _ATTRIBUTES,
    alpha="""float or "auto", default=0.0
        Each class's log-likelihood loses ``alpha / 2`` times the sum of its squared slopes. "auto"
        lets the data choose it for the standardised terms.""",
    random_effects="""{"auto", "intercept", None}, default="auto"
        A normal intercept for each of the `group_ids`, on the scale of the link. "auto" chooses by
        BIC under ``n_classes="auto"`` or a "separate" `effects_variance`, and is None
        otherwise.""",
)
@dataclass(repr=False, eq=False)
class LatentClassGLMRegressor(LatentClassEstimator):
    """Latent class regression of counts, of successes among trials, or of positive amounts.

    `coef_` and `intercept_` are on the scale of the link: the logarithm of the mean, or the log
    odds. Rows are labelled by their likeliest class. The text and category columns of a data frame
    are taken as factors.

    {sections}

    Examples
    --------
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> x = rng.uniform(0, 2, 2000)
    >>> y = rng.poisson(np.exp(np.where(np.arange(2000) % 4, 1 + x, 3 - x)))
    >>> model = LatentClassGLMRegressor(random_state=0).fit(x[:, None], y)
    >>> model.coef_.ravel().round(1)
    array([ 1., -1.])
    """

    __module__ = "mrk_sklearn"

    n_classes: int | str = 2
    _: KW_ONLY
    family: str = "poisson"
    zero_inflated: bool | str = False
    offset_feature: Any = None
    trials_feature: Any = None
    gate: Any = "auto"
    gate_features: Any = None
    shared_features: Any = None
    random_effects: Any = "auto"
    weighting: str = "rows"
    fit_intercept: bool = True
    alpha: float | str = 0.0
    criterion: str = "bic"
    max_classes: int = 8
    n_init: int | str = "auto"
    init: Any = "random"
    max_iter: int = 1000
    tol: float = 1e-7
    warm_start: bool = False
    n_jobs: int | None = None
    verbose: int = 0
    random_state: Any = None
    curves: Any = None
    interactions: Any = None
    select_features: bool = False
    missing: str = "raise"
    effects_variance: str = "auto"

    @property
    def _has_extra_zeros(self) -> bool:
        return is_one_of(self.zero_inflated, ["rows"])

    def _check_parameters(self) -> None:
        check_shared_parameters(self)
        linked = [name for name, family in FAMILIES.items() if not family.is_additive]
        check_choice("family", self.family, linked)
        if not (isinstance(self.zero_inflated, bool | np.bool_) or self._has_extra_zeros):
            refuse("zero_inflated", "True, False", self.zero_inflated, ["rows"])
        family = FAMILIES[self.family]
        if self.trials_feature is not None and not family.has_trials:
            raise ValueError(
                "trials_feature needs family='binomial' or 'beta_binomial'. For an exposure, pass "
                "its logarithm as offset_feature."
            )
        if self.trials_feature is None and family.has_trials and family.has_scale:
            raise ValueError(
                f"family={self.family!r} needs trials_feature: one trial a row cannot show a "
                "dispersion. For yes/no outcomes, use family='binomial'."
            )
        if self.alpha == "auto" and family.has_scale:
            raise ValueError(
                f"family={self.family!r} cannot serve alpha='auto': a line with many terms would "
                "absorb the dispersion. Use select_features=True, or cross-validate a number for "
                "alpha."
            )
        if self.zero_inflated and family.is_continuous:
            raise ValueError(f"family={self.family!r} cannot serve zero_inflated. {family.cure}")

    def _starts(self) -> EstimatorStarts:
        return KaczmarzStarts(None, "uniform")

    def _structure_asked(self) -> Structure:
        offset, trials = (
            single_column(self, name) for name in ("offset_feature", "trials_feature")
        )
        if offset is not None and offset == trials:
            raise ValueError("offset_feature and trials_feature must be different columns of X.")
        return Structure(
            **column_roles(self, set_aside=(offset, trials)),
            fit_intercept=bool(self.fit_intercept),
            outliers=self._has_extra_zeros,
            alpha=0.0 if self.alpha == "auto" else float(self.alpha),
            tied=False,
            finish="likelihood",
            family=self.family,
            zero_class=bool(self.zero_inflated) and not self._has_extra_zeros,
            offset_column=offset,
            trials_column=trials,
            effect_columns=effect_columns(self),
            weighs_groups=self.weighting == "groups",
            separates_effects=self.effects_variance == "separate",
        )

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = tags.regressor_tags.poor_score = True
        return tags
