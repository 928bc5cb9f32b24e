"""Each parameter and attribute, explained once for the `help` of every estimator that has it."""

import inspect
from collections.abc import Callable
from textwrap import indent
from typing import TypeVar

Estimator = TypeVar("Estimator", bound=type)

PARAMETERS = {
    "n_classes": """int or "auto", default=2
        The number of classes. "auto" tries 1 to `max_classes`, and chooses by `criterion`.""",
    "swap_probability": """float in [0, 1] or "auto", default="auto"
        The chance that a Kaczmarz step moves a random line in place of the nearest, which frees
        lines that are stuck. Every start of the search begins at it and lowers it to 0. "auto"
        varies it by start. It matters only where there are few rows for each coefficient.""",
    "sampling": """str, default="uniform"
        How a Kaczmarz step picks its row: "uniform", "row_norm", "max_distance", "motzkin",
        "selectable_set" or "adaptive". See `multi_kaczmarz`.""",
    "refine": """{"auto", None, "extended"}, default="auto"
        How the search's best lines are finished: "auto" by maximum likelihood, None by Kaczmarz
        steps alone, and "extended" by extended Kaczmarz, which takes each class to the
        least-squares line of its nearest rows.""",
    "family": """str, default="poisson"
        The distribution of y in a class. "poisson" is for counts and "binomial" for successes among
        trials; "negative_binomial" and "beta_binomial" are for those that vary more than that.
        "gamma" is for amounts above 0, such as costs and durations.""",
    "zero_inflated": """bool or "rows", default=False
        True adds a class whose targets are always 0, which `n_classes` does not count. It has no
        line. It comes last in `weights_`, the gate and the results by class, and its label is
        `n_classes_`. With `group_ids` it takes whole groups. "rows" lets any single row be an
        extra zero instead, whatever its group and class.""",
    "offset_feature": """str or int, optional
        The column of X that enters with coefficient 1, such as the logarithm of an exposure.""",
    "trials_feature": """str or int, optional
        For the binomial and the beta-binomial, the column of X with each row's trials. y counts
        the successes. Without it, a binomial y is 0 or 1.""",
    "assignment": """{"nearest", "posterior"}, default="nearest"
        How `labels_` and ``predict_class(X, y)`` label a row: by the line with the smallest
        residual, or by the likeliest class, which also weighs the shares and the noise.""",
    "gate": """"auto", "logistic", None or classifier, default="auto"
        The model of a row's class given X alone. None gives every row the same shares. "logistic"
        is a multinomial logistic regression, fitted with the lines; "auto" keeps that only where
        BIC prefers it, or where the model would predict its own rows badly without it. A
        scikit-learn classifier is fitted afterwards, to the classes found.""",
    "gate_features": """list of str or int, optional
        The names or positions of the columns that are the gate's only input, and stay out of the
        regressions. A factor counts with all its terms. By default both see every column.""",
    "shared_features": """list of str or int, optional
        The names or positions of the columns with one coefficient for all classes. A factor counts
        with all its terms.""",
    "fit_intercept": """bool, default=True
        Whether each class's line has an intercept. Without one, a factor still has no term for its
        first level.""",
    "outliers": """bool, default=False
        Add a broad background class for junk targets, whose rows are labelled -1.""",
    "alpha": """float or "auto", default=0.0
        A ridge penalty on each class's slopes, in the units of scikit-learn's `Ridge`. "auto" lets
        the data choose one for the standardised terms. It serves wide tables in which many
        correlated columns all matter.""",
    "variance": """{"separate", "tied"}, default="separate"
        Whether each class has its own noise level, or all have the same.""",
    "noise": """{"auto", "gaussian", "flexible"}, default="auto"
        The distribution of the residuals. Flexible noise may have heavy or light tails, skew, and
        a spread that changes with X, each only where that lowers BIC. "auto" is flexible under
        ``n_classes="auto"``, and Gaussian otherwise.""",
    "censored_at": """(low, high), optional
        Bounds at which a target means "this or beyond", as in a Tobit model. Either may be
        None. For bounds that differ by row, see `censoring_feature`.""",
    "random_effects": """"auto", "intercept", None or list of str or int, default="auto"
        Each of the `group_ids` has its own line about that of its class: a normal intercept, and
        slopes on the listed columns, with a full covariance. Slopes need Gaussian noise, with no
        outliers or censoring. "auto" chooses by BIC where the noise is flexible or
        `effects_variance` is "separate", and is None otherwise.""",
    "weighting": """{"rows", "groups"}, default="rows"
        Whether `sample_weight` repeats a row inside its group, or weighs the whole group, as a
        survey weight of a person does. It must then be constant in each group.""",
    "criterion": """{"bic", "aic", "icl"}, default="bic"
        What ``n_classes="auto"`` minimises. AIC favours more classes than BIC, and ICL fewer where
        they overlap.""",
    "max_classes": """int, default=8
        The most classes that ``n_classes="auto"`` may choose.""",
    "n_init": """int, "auto" or "thorough", default="auto"
        The number of generations of the search, each of which tries up to 48 starts. "auto" stops
        once they find nothing better; "thorough" searches several times as long. A search always
        stops when every row lies on a line.""",
    "init": """"random" or array of shape (n_classes, n_terms), default="random"
        Starting coefficients, optionally with the intercepts as an extra first column. They are the
        only start if `n_init` is "auto".""",
    "max_iter": """int, default=1000
        The most iterations that take the search's best fit to its maximum.""",
    "tol": """float, default=1e-7
        Those iterations stop when they expect to gain less log-likelihood per row than this.""",
    "warm_start": """bool, default=False
        Use the previous fit as `init`.""",
    "n_jobs": """int, optional
        Threads for the passes over the rows; -1 for all cores. They do not change the result.""",
    "verbose": """int, default=0
        Above 0, show a progress bar.""",
    "random_state": """int, RandomState or Generator, optional
        Seeds the search. The same integer gives the same model.""",
    "curves": """"auto" or list of str or int, optional
        The names or positions of the columns that enter as smooth curves: natural splines, with as
        many knots as BIC prefers. "auto" chooses the columns too, together with the classes.""",
    "interactions": """"auto" or list of pairs of str or int, optional
        The pairs of columns whose products enter the regressions. A factor counts with all its
        terms. "auto" chooses the pairs by BIC, together with the classes.""",
    "select_features": """bool, default=False
        Each class, and the gate, keeps only the columns that earn their place by an extended BIC. A
        factor, a curve or an interaction goes whole. The kept coefficients are not shrunk, and the
        others are exactly 0. It serves wide tables in which few columns matter.""",
    "missing": """{"raise", "drop"}, default="raise"
        "drop" leaves out of the fit, and of every score and test, the rows with a missing value in
        X, y or `sample_weight`. Results by row still line up with all the rows: NaN or -1 where
        nothing can be said, and the class of a row's group where it has one.""",
    "censoring_feature": """str or int, optional
        The column of X that says which targets are only bounds: 0 for an exact target, 1 for "this
        or above" and -1 for "this or below". It is no term of the model. Predictions are of the
        uncensored target, and ignore it.""",
    "effects_variance": """{"auto", "tied", "separate"}, default="auto"
        Whether the classes share the covariance of the random effects, or each multiplies it by a
        factor of its own, as under lcmm's ``nwg = TRUE``. "auto" chooses by BIC where
        ``random_effects="auto"`` chooses the effects, and is "tied" otherwise.""",
}

_ATTRIBUTES = {
    "coef_": """ndarray of shape (n_classes, n_terms)
        Each class's slopes, with the classes by falling share, unless `known_classes` numbers
        them. A column of numbers is one term, and a factor has one for each level but its first.
        Those in `gate_features` get 0. The terms of curves and interactions come last.""",
    "term_names_": """ndarray of shape (n_terms,)
        The name of each term, such as ``dose``, ``site[south]``, ``age[curve 1]`` or
        ``dose:site[south]``.""",
    "support_": """ndarray of bool, of shape (n_classes, n_terms)
        Whether each class uses each term.""",
    "alpha_": """float
        The ridge in use. Under ``alpha="auto"`` it is that of standardised terms.""",
    "curves_, interactions_": """list
        Those in use, as their parameters would take them.""",
    "intercept_, weights_": """ndarray of shape (n_classes,)
        Each class's intercept and share. The shares sum to 1.""",
    "labels_": """ndarray of shape (n_samples,)
        The class of each training row. A row of known class has that one.""",
    "n_classes_, n_parameters_": """int
        The size of the fitted model.""",
    "gate_coef_, gate_intercept_": """ndarray or None
        The logistic gate, if one was kept.""",
    "gate_classifier_": """classifier or None
        The fitted copy of a classifier that was given as `gate`.""",
    "random_effects_covariance_": """ndarray of shape (n_effects, n_effects) or None
        That of class 0. The intercept comes first, and then the slopes in the order of
        `random_effects`, or under "auto" in that of X. `report` names them.""",
    "random_effects_scale_": """ndarray of shape (n_classes,) or None
        The standard deviations of each class's random effects, over those of class 0.""",
    "candidates_": """dict of ndarray or None
        With ``n_classes="auto"``, each number of classes that was tried with its criteria, ready
        for ``pandas.DataFrame``.""",
    "history_": """ndarray of shape (n_iter_,)
        The log-likelihood at each iteration after the search, less its penalties.""",
    "n_iter_, converged_": """int, bool
        The number of those iterations, and whether they reached a maximum.""",
    "n_starts_, n_agreeing_": """int
        `n_starts_` counts the search's generations, and the last `n_agreeing_` of them ended with
        the same best fit. If that is a small part, another seed may find a better one.""",
    "n_features_in_, feature_names_in_": """int, ndarray
        The number and the names of the columns of X, as in scikit-learn.""",
}

NOISE_ATTRIBUTES = {
    "noise_std_": """ndarray of shape (n_classes,)
        The standard deviation of each class's noise.""",
    "noise_parts_": """dict
        The parts of flexible noise that were kept, with their estimates; empty if it is Gaussian.
        "level" is the standard deviation of a random intercept, in class 0.""",
    "outlier_share_": """float
        The share of the rows that are junk; 0 unless ``outliers=True``.""",
}


def documented(attributes: dict[str, str], **own: str) -> Callable[[Estimator], Estimator]:
    """Fill `{sections}` in a class's docstring. Its `own` parameters replace the shared texts."""

    def fill(estimator: Estimator) -> Estimator:
        texts = PARAMETERS | own
        parameters = {name: texts[name] for name in inspect.signature(estimator).parameters}
        sections = [
            _section("Parameters", parameters),
            _section("Attributes", _ATTRIBUTES | attributes),
        ]
        if estimator.__doc__:  # python -OO strips it
            estimator.__doc__ = inspect.cleandoc(estimator.__doc__).format(
                sections="\n\n".join(sections)
            )
        return estimator

    return fill


def _section(title: str, entries: dict[str, str]) -> str:
    lines = [title, "-" * len(title)]
    for name, text in entries.items():
        kind, meaning = inspect.cleandoc(text).split("\n", 1)
        lines += [f"{name} : {kind}", indent(meaning, "    ")]
    return "\n".join(lines)
