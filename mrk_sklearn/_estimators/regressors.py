"""The two estimators of a continuous target."""

from dataclasses import KW_ONLY, dataclass

from .._checks.arguments import check_choice, check_real
from .._kaczmarz.rules import RULES
from .._search.starts import EstimatorStarts, KaczmarzStarts, RandomStarts
from .docstrings import NOISE_ATTRIBUTES, documented
from .linear import LinearEstimator

_FINISHES = {"auto": "likelihood", None: "kaczmarz", "extended": "extended"}


@dataclass(repr=False, eq=False)
class _KaczmarzParameters:
    """The parameters of a later base class come earlier in the signature."""

    n_classes: int | str = 2
    _: KW_ONLY
    swap_probability: float | str = "auto"
    sampling: str = "uniform"
    refine: str | None = "auto"


@documented(NOISE_ATTRIBUTES)
@dataclass(repr=False, eq=False)
class LatentClassKaczmarzRegressor(LinearEstimator, _KaczmarzParameters):
    """Latent class linear regression, searched by the Multi-Randomized Kaczmarz method.

    Each row follows one of several linear models, and which one is unknown. The estimator finds the
    classes and a line for each. Columns need no scaling, and the text and category columns of a
    data frame are taken as factors.

    `score` measures the fit of the whole mixture, not of `predict`. To compare `predict` with other
    regressors, use ``scoring="r2"``.

    {sections}

    Examples
    --------
    >>> import numpy as np
    >>> x = np.linspace(0, 1, 40)
    >>> y = np.where(np.arange(40) % 4, 1 + 2 * x, -1 - x)
    >>> model = LatentClassKaczmarzRegressor(random_state=0).fit(x[:, None], y)
    >>> model.coef_.ravel().round(6), model.weights_.round(6)
    (array([ 2., -1.]), array([0.75, 0.25]))
    """

    __module__ = "mrk_sklearn"  # pickles name the public path

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_real("swap_probability", self.swap_probability, most=1, words=["auto"])
        check_choice("sampling", self.sampling, RULES)
        check_choice("refine", self.refine, _FINISHES)

    def _starts(self) -> EstimatorStarts:
        swap = None if self.swap_probability == "auto" else float(self.swap_probability)
        return KaczmarzStarts(swap, self.sampling)

    def _finish(self) -> str:
        return _FINISHES[self.refine]


@documented(NOISE_ATTRIBUTES)
class LatentClassEMRegressor(LinearEstimator):
    """The baseline: latent class linear regression by multi-start EM, with no Kaczmarz step.

    Its starts are random lines, random partitions and lines through random rows. All else is shared
    with `LatentClassKaczmarzRegressor`: the preconditioning, the search that improves those starts,
    and the methods.

    `score` measures the fit of the whole mixture, not of `predict`. To compare `predict` with other
    regressors, use ``scoring="r2"``.

    {sections}
    """

    __module__ = "mrk_sklearn"

    def _starts(self) -> EstimatorStarts:
        return RandomStarts()
