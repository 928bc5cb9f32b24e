"""The two estimators."""

from typing import Any

from .._checks.arguments import check_choice, check_real
from .._kaczmarz.rules import RULES
from .._search.starts import KaczmarzStarts, RandomStarts, Starts
from .linear import LinearEstimator

_FINISHES = {"auto": "likelihood", None: "kaczmarz", "extended": "extended"}


class LatentClassKaczmarzRegressor(LinearEstimator):
    """Latent class linear regression, searched by the Multi-Randomized Kaczmarz method.

    Each row follows one of several linear models, and which one is unknown. The estimator finds the
    classes and a line for each. Columns need no scaling.

    `score` measures the fit of the whole mixture, not of `predict`. To compare `predict` with other
    regressors, use ``scoring="r2"``.

    Parameters
    ----------
    n_classes : int or "auto", default=2
        "auto" tries 1 to `max_classes` classes, and chooses by `criterion`.
    swap_probability : float in [0, 1] or "auto", default="auto"
        The chance that a step moves a random iterate in place of the nearest. Every start begins at
        it and lowers it to 0. "auto" varies it by start.
    sampling : str, default="uniform"
        The search's row rule: "uniform", "row_norm", "max_distance", "motzkin", "selectable_set"
        or "adaptive". See `multi_kaczmarz`.
    refine : {"auto", None, "extended"}, default="auto"
        "auto" finishes by maximum likelihood, None by Kaczmarz steps alone, and "extended" by
        extended Kaczmarz, which takes each class to the least-squares line of its nearest rows.
    assignment : {"nearest", "posterior"}, default="nearest"
        The rule of `labels_` and ``predict_class(X, y)``: smallest residual, or likeliest class.
    gate : "auto", "logistic", None or classifier, default="auto"
        The model of P(class | X). "logistic" is fitted with the mixture; "auto" keeps it only where
        BIC prefers it to constant shares. A classifier is fitted afterwards, to the classes found.
    gate_features : list of str or int, optional
        Columns that are the gate's only input, and stay out of the regressions.
    fit_intercept : bool, default=True
    outliers : bool, default=False
        Add a broad background class for junk targets, whose rows are labelled -1.
    alpha : float, default=0.0
        A ridge penalty on each class's slopes, in the units of `Ridge`.
    variance : {"separate", "tied"}, default="separate"
        Whether each class has its own noise level.
    noise : {"auto", "gaussian", "flexible"}, default="auto"
        Flexible noise may have heavy or light tails, skew, and a spread that changes with X, each
        where BIC pays for it. "auto" is flexible under ``n_classes="auto"``, and Gaussian
        otherwise.
    censored_at : (low, high), optional
        A target at a bound means "this or beyond". Either bound may be None.
    shared_features : list of str or int, optional
        Columns with one coefficient for all classes.
    random_effects : "auto", "intercept", None or list of str or int, default="auto"
        Each of the `group_ids` has its own line about that of its class: a normal intercept, and
        slopes on the listed columns, with one covariance for all classes. Slopes need Gaussian
        noise, with no outliers or censoring. "auto" chooses by BIC where the noise is flexible,
        and is None otherwise.
    weighting : {"rows", "groups"}, default="rows"
        Whether `sample_weight` repeats a row inside its group, or weighs the whole group, as a
        survey weight of a person does. It must then be constant in each group.
    criterion : {"bic", "aic", "icl"}, default="bic"
    max_classes : int, default=8
    n_init : int, "auto" or "thorough", default="auto"
        The number of generations of the search, each of which tries up to 48 starts. "auto" stops
        once they find nothing better; "thorough" searches several times as long. A search always
        stops when every row lies on a line.
    init : "random" or array of shape (n_classes, n_features), default="random"
        Starting coefficients, optionally with the intercepts as an extra first column. They are the
        only start if `n_init` is "auto".
    max_iter : int, default=1000
        The most iterations of the finish: passes over the rows, or rounds of Kaczmarz steps.
    tol : float, default=1e-7
        The finish stops when it expects to gain less log-likelihood per row than this.
    warm_start : bool, default=False
        Use the previous fit as `init`.
    n_jobs : int, optional
        Threads for the passes over the rows. The result does not depend on it.
    verbose : int, default=0
        Show a progress bar.
    random_state : int, RandomState or Generator, optional

    Attributes
    ----------
    coef_ : ndarray of shape (n_classes, n_features)
        Classes are ordered by falling share. Columns in `gate_features` get 0.
    intercept_, weights_, noise_std_ : ndarray of shape (n_classes,)
        `weights_` holds the shares, which sum to 1.
    noise_parts_ : dict
        The parts of flexible noise that were kept, with their estimates; empty if it is Gaussian.
        "level" is the standard deviation of a random intercept.
    random_effects_covariance_ : ndarray of shape (n_effects, n_effects) or None
        The intercept comes first, and then the slopes in the order of `random_effects`, or under
        "auto" in that of X. `report` names them.
    labels_ : ndarray of shape (n_samples,)
    n_classes_, n_parameters_ : int
    gate_coef_, gate_intercept_ : ndarray or None
        The logistic gate, if one was kept.
    gate_classifier_ : classifier or None
    outlier_share_ : float
    candidates_ : dict of ndarray or None
        With ``n_classes="auto"``, the table of candidates, ready for ``pandas.DataFrame``.
    history_ : ndarray of shape (n_iter_,)
        The log-likelihood at each iteration of the finish, less any penalty on the gate.
    n_iter_, n_starts_, n_agreeing_ : int
        `n_starts_` counts the search's generations, and the last `n_agreeing_` of them ended with
        the same best fit. If that is a small part, another seed may find a better one.
    converged_ : bool
    n_features_in_, feature_names_in_
        As in scikit-learn.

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

    def _method(self) -> tuple[Starts, str]:
        check_real("swap_probability", self.swap_probability, most=1, words=["auto"])
        check_choice("sampling", self.sampling, RULES)
        check_choice("refine", self.refine, _FINISHES)
        swap = None if self.swap_probability == "auto" else float(self.swap_probability)
        return KaczmarzStarts(swap, self.sampling), _FINISHES[self.refine]


class LatentClassEMRegressor(LinearEstimator):
    """The baseline: latent class linear regression by multi-start EM, with no Kaczmarz step.

    Its starts are random lines, random partitions and lines through random rows. All else is shared
    with `LatentClassKaczmarzRegressor`: the preconditioning, the mutations, the budget, the
    methods and the attributes. So are the parameters, but for `swap_probability`, `sampling` and
    `refine`.

    `score` measures the fit of the whole mixture, not of `predict`. To compare `predict` with other
    regressors, use ``scoring="r2"``.
    """

    __module__ = "mrk_sklearn"

    def _method(self) -> tuple[Starts, str]:
        return RandomStarts(), "likelihood"
