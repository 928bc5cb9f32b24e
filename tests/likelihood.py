"""The likelihood that the manual states, slowly and plainly, from a fitted model's attributes.

It shares no code with the package. Every option that changes the likelihood belongs here.
"""

import numpy as np
from scipy import special, stats

# In standard deviations of a random intercept.
GRIDS = [np.linspace(-6.5, 6.5, n_nodes) for n_nodes in (41, 81, 161, 321, 641, 3001)]
MAX_LOG_SPREAD = 5.0
GATE_RIDGE = 0.1
LOG_LINKS = "poisson", "negative_binomial", "gamma"
NOISE_PRECISION = 8.0


def terms_of(model, X):
    """For an array: its columns, and after them the terms of the curves and the interactions."""
    curves = [_curve_terms(model, X[:, each["column"]], each["knots"]) for each in model._curves]
    return np.column_stack([X, *curves, *(X[:, a] * X[:, b] for a, b in model.interactions_)])


def _curve_terms(model, x, knots):
    """Those natural splines that are 1 at one inner knot and 0 at the others."""
    knots = np.array(knots)

    def basis(x):  # equation 5.4 in Hastie, Tibshirani and Friedman (2009)
        cubes = np.maximum(x[:, None] - knots, 0) ** 3
        d = (cubes[:, :-1] - cubes[:, -1:]) / (knots[-1] - knots[:-1])
        return np.column_stack([np.ones(len(x)), x, d[:, :-1] - d[:, -1:]])

    origin = 0 if model.fit_intercept else basis(np.zeros(1))
    return (basis(x) - origin) @ np.linalg.inv(basis(knots))[:, 1:-1]


def parameters_of(model):
    """By name, as arrays. What the public attributes leave out comes from the stored format."""
    found = {"lines": np.c_[model.intercept_, model.coef_]}
    if model.gate_coef_ is None:
        found["log_shares"] = np.log(model.weights_)
    else:
        found["gate"] = np.c_[model.gate_intercept_, model.gate_coef_]
    if getattr(model, "dispersion_", None) is not None:
        found["log_dispersion"] = np.log(model.dispersion_)
    if (covariance := model.random_effects_covariance_) is not None:
        variances, axes = np.linalg.eigh(covariance)
        found["effects_root"] = (axes * np.sqrt(variances.clip(0))) @ axes.T
        if model._effects["scale"] is not None:  # class 0 may have next to none
            largest = model.random_effects_scale_.max()
            found["effects_scale"] = model.random_effects_scale_ / largest
            found["effects_root"] *= largest
    if not hasattr(model, "noise_std_"):
        zeros = {"outlier_odds": special.logit([model.zero_share_])} if model.zero_share_ else {}
        return found | zeros
    found["log_scale"] = np.log(model.noise_std_ / model._noise["unit"])
    if model.outlier_share_:
        found["outlier_odds"] = special.logit([model.outlier_share_])
    for name, value in model.noise_parts_.items():
        if name in ("spread", "waist"):
            found[name] = np.r_[model._noise[name][-1], value]
        elif name == "skew":
            found[name] = np.array([value])
        elif name != "level":
            found[f"log_{name}"] = np.log([value])
    return found


def log_likelihood(model, parameters, X, y, weight=None, ids=None, known=None, grid=GRIDS[-1]):
    weight = np.ones(len(y)) if weight is None else weight
    kept, is_allowed = weight > 0, allowed_classes(len(model.weights_), len(y), ids, known)
    log_allowed = np.where(is_allowed[:, kept], 0, -np.inf)
    terms, y, weight = np.c_[np.ones(len(y)), X][kept], y[kept], weight[kept]
    if ids is None:
        joint = _by_class(model, parameters, terms, y, np.arange(len(y)), np.ones(len(y)), grid)
        joint = joint + log_allowed
        return weight @ special.logsumexp(joint + _log_prior(parameters, terms), axis=0)
    _, first_rows, units = np.unique(ids[kept], return_index=True, return_inverse=True)
    repeats, unit_weight = weight, np.ones(len(first_rows))
    if model.weighting == "groups":
        repeats, unit_weight = np.ones(len(y)), weight[first_rows]
    joint = (
        _by_class(model, parameters, terms, y, units, repeats, grid) + log_allowed[:, first_rows]
    )
    mean_rows = _sum_by_unit(terms.T * repeats, units) / _sum_by_unit(repeats, units)
    return unit_weight @ special.logsumexp(joint + _log_prior(parameters, mean_rows.T), axis=0)


def allowed_classes(n_classes, n_rows, ids, known):
    """(classes, rows) a known row allows one class, to itself and to all the rows of its group."""
    is_allowed = np.ones((n_classes, n_rows), dtype=bool)
    for row in [] if known is None else np.flatnonzero(known >= 0):
        rows = [row] if ids is None else ids == ids[row]
        is_allowed[:, rows] = np.arange(n_classes)[:, None] == known[row]
    return is_allowed


def _sum_by_unit(values, units):
    order = np.argsort(units, kind="stable")
    return np.add.reduceat(values[..., order], np.unique(units[order], return_index=True)[1], -1)


def penalty(model, parameters, X, y, weight=None, ids=None, known=None):
    """`alpha` is in the units of least squares. The noise is fitted to a chosen one too."""
    fitted, weight = parameters_of(model), np.ones(len(y)) if weight is None else weight
    noise = parameters if model.alpha == "auto" else fitted
    log_scale = noise.get("log_scale", 0.0)
    if "spread" in noise:  # the noise is that at the mean row
        log_scale = log_scale + noise["spread"] @ np.r_[1, np.average(X, axis=0, weights=weight)]
    variance = (np.exp(log_scale) * waist_size(fitted, X, weight)) ** 2
    slopes = parameters["lines"][:, 1:] * _columns(model, X)[0]
    variances = np.cov(X.T, aweights=weight, ddof=0).diagonal()
    squares = slopes**2 * (variances if model.alpha == "auto" else 1)
    total = model.alpha_ * (squares.sum(axis=1) / variance).sum() / 2
    if "gate" in parameters:
        slopes = parameters["gate"][:, 1:] - parameters["gate"][:, 1:].mean(axis=0)
        total += GATE_RIDGE * (slopes**2 @ (variances * model._ridged)).sum() / 2
    return total


class LeveragePrior:
    """Each row counts for 2 h³ of an imaginary one, with a typical noise and the pooled slopes."""

    def __init__(self, model, X, y, weight=None, ids=None, known=None):
        weight = np.ones(len(y)) if weight is None else weight
        is_unknown = allowed_classes(len(model.weights_), len(y), ids, known).all(axis=0)[
            weight > 0
        ]
        X, y, weight = X[weight > 0], y[weight > 0], weight[weight > 0]
        self.model, self.terms, self.weight = model, np.c_[np.ones(len(y)), X], weight
        is_free = np.r_[model.fit_intercept, _columns(model, X)[0]]
        root = np.sqrt(weight)
        weighted = self.terms[:, is_free] * root[:, None]
        hat = weighted @ np.linalg.pinv(weighted)
        is_continuous = getattr(model, "family", "gamma") == "gamma"
        most = weight.mean() if is_continuous else min(weight.mean(), 1)
        self.imaginary = 2 * weight.clip(max=most) * hat.diagonal() ** 3
        self.on_lines = self.imaginary * np.where(is_unknown, 1, 1e-6)
        offset = 0 if getattr(model, "offset_feature", None) is None else X[:, model.offset_feature]
        target = _on_the_scale_of_the_link(model, X, y)
        self.pooled = offset + hat @ (root * (target - offset)) / root
        variance = np.average((target - self.pooled) ** 2, weights=weight)
        self.variance = 1 if hasattr(model, "family") else variance / (1 - is_free.sum() / len(y))

    def penalty(self, parameters):
        total = 0.0
        if len(parameters["lines"]) > 1 and not (self.model.alpha or self.model.select_features):
            usual = self.weight.mean() + self.on_lines.sum()
            for line in parameters["lines"]:
                squares = self._scatter(self.terms @ line - self.pooled, self.on_lines)
                squares /= self.variance
                huber = 2 * usual * (np.sqrt(1 + squares / usual) - 1)
                total += squares if getattr(self.model, "family", None) in LOG_LINKS else huber
        if "spread" in parameters:
            X = self.terms[:, 1:]
            X = X - self.model.fit_intercept * np.average(X, axis=0, weights=self.weight)
            total += NOISE_PRECISION * self.imaginary @ X**2 @ parameters["spread"][1:] ** 2
        if "waist" in parameters:
            waist = self.terms @ parameters["waist"]
            total += NOISE_PRECISION * self._scatter(np.log(np.hypot(1, waist)), self.imaginary)
        return total / 2

    def _scatter(self, values, imaginary):
        return (values - np.average(values, weights=self.weight)) ** 2 @ imaginary


def _on_the_scale_of_the_link(model, X, y):
    if not hasattr(model, "family"):
        return y
    if model.family in ("binomial", "beta_binomial"):
        trials = 1 if model.trials_feature is None else X[:, model.trials_feature]
        return np.log((y + 0.5) / (trials - y + 0.5))
    return np.log(y if model.family == "gamma" else y + 0.5)


def _columns(model, X):
    """Masks of those in the lines, in the gate, and shared."""

    def mask(positions):
        return np.isin(np.arange(X.shape[1]), positions)

    aside = mask(
        [getattr(model, f"{name}_feature", None) for name in ("offset", "trials", "censoring")]
    )
    in_gate = ~aside if model.gate_features is None else mask(model.gate_features)
    in_gate[model.n_features_in_ :] = False
    is_shared = mask(model.shared_features)
    sources = [[each["column"]] for each in model._curves for _ in each["knots"][2:]]
    for term, columns in enumerate([*sources, *model.interactions_], model.n_features_in_):
        is_shared[term] = is_shared[list(columns)].all()
    if model.select_features:  # the noise may go by any column that a line or the gate kept
        return model._structure["line_columns"], model._structure["gate_columns"], is_shared
    return ~aside & ~mask(model.gate_features), in_gate, is_shared


def bounds_of(model, n_rows):
    """An edge of the noise keeps six rows for each coefficient."""
    n_terms = model.support_.sum() + model.n_classes_ * model.fit_intercept
    sharpest = np.clip(1 - 12 * n_terms / n_rows, 0.3, 0.95)
    return {
        "skew": (-sharpest, sharpest),
        "log_heavy_tails": np.log([0.5, 500]),
        "log_light_tails": np.log([2 / (1 - 1e-3), 2 / (1 - sharpest)]),
        "log_dispersion": (np.log(1e-6), np.inf),
        "log_shares": (-np.inf, np.inf),
        "outlier_odds": special.logit([1e-9, 0.95]),
    }


class FreeParameters:
    """Those that the options leave free, as a vector of changes from the fitted values."""

    def __init__(self, model, X):
        self.fitted, self.slots, self.size = parameters_of(model), {}, 0
        in_lines, in_gate, is_shared = _columns(model, X)
        for name, values in self.fitted.items():
            labels = np.arange(values.size).reshape(values.shape)  # equal if tied, -1 if fixed
            if name == "lines":
                labels = np.where(np.r_[False, is_shared], labels[0], labels)
                labels[:, 1:][~model.support_] = -1
            if name in ("lines", "spread", "waist"):
                has_intercept = model.fit_intercept and name != "spread"
                labels = np.where(np.r_[has_intercept, in_lines], labels, -1)
            if name == "gate":
                labels = np.where(np.r_[True, in_gate], labels, -1)
            if name == "effects_root":
                labels = np.minimum(labels, labels.T)
            if name == "effects_scale":
                labels[values.argmax()] = -1
            if name in ("gate", "log_shares"):
                labels[0] = -1
            if name == "log_scale" and model.variance == "tied":
                labels[:] = 0
            distinct = np.unique(labels[labels >= 0])
            self.slots[name] = np.where(labels < 0, -1, self.size + distinct.searchsorted(labels))
            self.size += len(distinct)

    def moved_by(self, change):
        change = np.append(change, 0.0)
        return {name: values + change[self.slots[name]] for name, values in self.fitted.items()}


def has_normal_noise(model):
    if hasattr(model, "family"):
        return False
    has_shape = model.noise_parts_.keys() & {"skew", "heavy_tails", "light_tails"}
    return not (has_shape or model.outliers or model.censored_at or model.censoring_feature)


def waist_size(parameters, X, weight):
    """The typical noise, over that where it is narrowest."""
    if "waist" not in parameters:
        return 1.0
    waist = parameters["waist"][0] + X @ parameters["waist"][1:]
    return np.sqrt(1 + np.average(waist**2, weights=weight))


def _log_prior(parameters, terms):
    if "gate" in parameters:
        return special.log_softmax(parameters["gate"] @ terms.T, axis=0)
    return special.log_softmax(parameters["log_shares"])[:, None]


def _by_class(model, parameters, terms, y, units, repeats, grid):
    """(classes, units) log-likelihoods."""
    lines = parameters["lines"] @ terms.T
    by_row = _log_probability if hasattr(model, "family") else _log_density

    def given(lines):
        return _sum_by_unit(by_row(model, parameters, terms, y, lines) * repeats, units)

    if "effects_root" not in parameters:
        joint = given(lines)
    elif has_normal_noise(model):
        joint = _multivariate_normal(model, parameters, terms, y - lines, units, repeats)
    else:
        nodes = grid[:, None, None]
        joint = given(
            lines + parameters["effects_root"].item() * _effects_scale(parameters) * nodes
        )
        joint = special.logsumexp(joint + special.log_softmax(-(nodes**2) / 2), axis=0)
    if getattr(model, "zero_inflated", False) is not True:
        return joint
    return np.vstack([joint, np.where(_sum_by_unit(y, units) > 0, -np.inf, 0.0)])


def _effects_scale(parameters):
    return parameters.get("effects_scale", np.ones(1))[:, None]


def _multivariate_normal(model, parameters, terms, residuals, units, repeats):
    """By each group's own covariance matrix. The mean of w repeats has a variance of scale² / w."""
    columns = [0, *(slope["column"] + 1 for slope in model._effects["slopes"])]
    loadings = terms[:, columns] @ parameters["effects_root"]
    variance = np.broadcast_to(_scale(parameters, terms) ** 2, residuals.shape)
    joint = _sum_by_unit(
        -((repeats - 1) * np.log(2 * np.pi * variance) + np.log(repeats)) / 2, units
    )
    sizes, order = np.bincount(units), np.argsort(units, kind="stable")
    for size in np.unique(sizes):
        rows = order[sizes[units[order]] == size].reshape(-1, size)
        covariance = loadings[rows] @ loadings[rows].swapaxes(1, 2)
        covariance = _effects_scale(parameters)[..., None, None] ** 2 * covariance
        covariance = covariance + (variance / repeats)[:, rows, None] * np.eye(size)
        solved = np.linalg.solve(covariance, residuals[:, rows, None])[..., 0]
        squares = (residuals[:, rows] * solved).sum(axis=-1)
        joint[:, sizes == size] -= (squares + np.linalg.slogdet(2 * np.pi * covariance)[1]) / 2
    return joint


def _log_probability(model, parameters, terms, y, lines):
    trials = 1 if model.trials_feature is None else terms[:, 1:][:, model.trials_feature]
    size = np.exp(-parameters.get("log_dispersion", np.zeros(1)))[:, None]
    if model.family == "binomial":
        log_probability = stats.binom.logpmf(y, trials, special.expit(lines))
    elif model.family == "beta_binomial":
        a, b = size * special.expit(lines), size * special.expit(-lines)
        log_probability = stats.betabinom.logpmf(y, trials, a, b)
    elif model.family == "gamma":
        log_probability = stats.gamma.logpdf(y, size, scale=np.exp(lines.clip(-300, 300)) / size)
    elif model.family == "poisson":
        log_probability = stats.poisson.logpmf(y, np.exp(lines.clip(max=700)))
    else:
        log_probability = stats.nbinom.logpmf(y, size, special.expit(np.log(size) - lines))
    log_probability = log_probability.clip(-1e200)  # so that a weight of 0 cancels it
    return _with_background(parameters, log_probability, np.where(y == 0, 0.0, -np.inf))


def _scale(parameters, terms):
    scale = np.exp(parameters["log_scale"])[:, None]
    if "spread" in parameters:
        scale = scale * np.exp((terms @ parameters["spread"]).clip(-MAX_LOG_SPREAD, MAX_LOG_SPREAD))
    if "waist" in parameters:
        scale = scale * np.hypot(1, terms @ parameters["waist"])
    return scale


def _log_density(model, parameters, terms, y, lines):
    scale, noise = _scale(parameters, terms), _Noise(parameters)
    side = _sides(model, terms, y)
    density = _censored(side, noise, (y - lines) / scale, np.log(scale)).clip(-1e200)
    if "outlier_odds" not in parameters:
        return density
    return _with_background(parameters, density, _censored(side, _Junk(*model._background), y, 0.0))


def _with_background(parameters, own, background):
    if (odds := parameters.get("outlier_odds")) is None:
        return own
    return np.logaddexp(own + special.log_expit(-odds), background + special.log_expit(odds))


def _sides(model, terms, y):
    """A row's own code comes before the common bounds."""
    low, high = model.censored_at or (None, None)
    side = 1.0 * (y == high) - (y == low)
    code = 0 * y if model.censoring_feature is None else terms[:, 1:][:, model.censoring_feature]
    return np.where(code == 0, side, code)


def _censored(side, distribution, x, log_scale):
    density = distribution.logpdf(x) - log_scale
    with np.errstate(divide="ignore"):
        for own, tail in ((-1, distribution.cdf), (1, distribution.sf)):
            density[..., side == own] = np.log(tail(x[..., side == own]))
    return density


class _Noise:
    """A bell whose right half is stretched by 1 + skew and left by 1 - skew, with a mean of 0."""

    def __init__(self, parameters):
        self.bell, self.arguments, mean_size = stats.norm, (), np.sqrt(2 / np.pi)
        if "log_heavy_tails" in parameters:
            df = np.exp(parameters["log_heavy_tails"][0])
            self.bell, self.arguments = stats.t, (df,)
            # The mean is absent at one degree of freedom, so below 1 / 0.7 it is held back.
            df = df if df > 1 / 0.7 else 1 / (0.7 + 0.1 * np.tanh(10 / df - 7))
            mean_size = 2 * df / (df - 1) * stats.t.pdf(0, df)
        if "log_light_tails" in parameters:
            power = np.exp(parameters["log_light_tails"][0])
            self.bell, self.arguments = stats.gennorm, (power, 0, power ** (1 / power))
            mean_size = power ** (1 / power) * special.gamma(2 / power) / special.gamma(1 / power)
        self.skew = parameters.get("skew", [0.0])[0]
        self.mode = -2 * self.skew * mean_size

    def _on_bell(self, x):
        return (x - self.mode) / (1 + self.skew * np.sign(x - self.mode))

    def logpdf(self, x):
        return self.bell.logpdf(self._on_bell(x), *self.arguments)

    def _outer_tail(self, x):
        stretch = 1 + self.skew * np.sign(x - self.mode)
        return stretch * self.bell.sf(np.abs(self._on_bell(x)), *self.arguments)

    def cdf(self, x):
        return np.where(x < self.mode, self._outer_tail(x), 1 - self._outer_tail(x))

    def sf(self, x):
        return np.where(x > self.mode, self._outer_tail(x), 1 - self._outer_tail(x))


class _Junk:
    """A uniform density mixed with a Cauchy."""

    def __init__(self, low, high, center, spread, share):
        self.parts = [
            (share, stats.uniform, (low, high - low)),
            (1 - share, stats.cauchy, (center, spread)),
        ]

    def logpdf(self, y):
        return np.log(sum(share * part.pdf(y, *where) for share, part, where in self.parts))

    def cdf(self, y):
        return sum(share * part.cdf(y, *where) for share, part, where in self.parts)

    def sf(self, y):
        return 1 - self.cdf(y)
