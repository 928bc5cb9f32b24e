"""The two estimators of a continuous target."""

from typing import Any

from .._checks.arguments import check_choice, check_real
from .._kaczmarz.rules import RULES
from .._search.starts import KaczmarzStarts, RandomStarts, Starts
from .docstrings import NOISE_ATTRIBUTES, documented
from .linear import LinearEstimator

_FINISHES = {"auto": "likelihood", None: "kaczmarz", "extended": "extended"}


@documented(NOISE_ATTRIBUTES)
class LatentClassKaczmarzRegressor(LinearEstimator):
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

    def __init__(
        self,
        n_classes: int | str = 2,
        *,
        swap_probability: float | str = "auto",
        sampling: str = "uniform",
        refine: str | None = "auto",
        assignment: str = "nearest",
        gate: Any = "auto",
        gate_features: Any = None,
        fit_intercept: bool = True,
        outliers: bool = False,
        alpha: float = 0.0,
        variance: str = "separate",
        noise: str = "auto",
        censored_at: Any = None,
        shared_features: Any = None,
        random_effects: Any = "auto",
        weighting: str = "rows",
        criterion: str = "bic",
        max_classes: int = 8,
        n_init: int | str = "auto",
        init: Any = "random",
        max_iter: int = 1000,
        tol: float = 1e-7,
        warm_start: bool = False,
        n_jobs: int | None = None,
        verbose: int = 0,
        random_state: Any = None,
    ) -> None:
        super().__init__(
            n_classes,
            assignment=assignment,
            gate=gate,
            gate_features=gate_features,
            fit_intercept=fit_intercept,
            outliers=outliers,
            alpha=alpha,
            variance=variance,
            noise=noise,
            censored_at=censored_at,
            shared_features=shared_features,
            random_effects=random_effects,
            weighting=weighting,
            criterion=criterion,
            max_classes=max_classes,
            n_init=n_init,
            init=init,
            max_iter=max_iter,
            tol=tol,
            warm_start=warm_start,
            n_jobs=n_jobs,
            verbose=verbose,
            random_state=random_state,
        )
        self.swap_probability = swap_probability
        self.sampling = sampling
        self.refine = refine

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_real("swap_probability", self.swap_probability, most=1, words=["auto"])
        check_choice("sampling", self.sampling, RULES)
        check_choice("refine", self.refine, _FINISHES)

    def _starts(self) -> Starts:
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

    def _starts(self) -> Starts:
        return RandomStarts()
