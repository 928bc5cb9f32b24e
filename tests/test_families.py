"""Every family against SciPy, and its derivatives against finite differences."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from scipy.special import expit

from mrk_sklearn._families import FAMILIES
from mrk_sklearn._families.base import Target
from mrk_sklearn._families.censored import Censored
from mrk_sklearn._families.counts import log_rise, log_rise_slope

LINE = np.array([[-0.4, 0.3, 1.1, 0.8, 1.9, 0.1], [0.2, 1.5, -0.6, 0.9, 0.4, 2.2]])
SCALE, TRIALS = np.array([[0.7], [1.3]]), np.array([3.0, 5, 1, 9, 7, 4])
REALS, COUNTS = np.array([-1.0, 0.2, 2.5, 0.7, -0.3, 1.4]), np.array([0.0, 2, 1, 4, 7, 3])


class TwoPiece:
    """A SciPy bell with its halves stretched, then moved to a mean of 0."""

    def __init__(self, bell, skew):
        self.bell, self.skew = bell, skew
        self.mode = -2 * skew * integrate.quad(lambda u: 2 * u * bell.pdf(u), 0, np.inf)[0]

    def _parts(self, y):
        x = (y - LINE) / SCALE - self.mode
        stretch = 1 + self.skew * np.sign(x)
        return x / stretch, stretch

    def logpdf(self, y):
        return self.bell.logpdf(self._parts(y)[0]) - np.log(SCALE)

    def cdf(self, y):
        u, stretch = self._parts(y)
        return (1 - self.skew) / 2 + stretch * (self.bell.cdf(u) - 0.5)


def flexible(**shape):
    return FAMILIES["flexible"](**shape)


NORMAL, STUDENT = stats.norm(LINE, SCALE), TwoPiece(stats.t(4), 0.4)
CASES = {
    "gaussian": (FAMILIES["gaussian"](), NORMAL),
    "flexible": (flexible(skew=0.4, heavy_tails=0.25), STUDENT),
    "skewed": (flexible(skew=-0.6), TwoPiece(stats.norm(), -0.6)),
    "no variance": (flexible(heavy_tails=0.9), stats.t(1 / 0.9, LINE, SCALE)),
    "light": (flexible(skew=0.2, light_tails=0.5), TwoPiece(stats.gennorm(4, 0, 4**0.25), 0.2)),
    "censored": (Censored(FAMILIES["gaussian"](), (-1.0, 2.5)), NORMAL),
    "censored flexible": (Censored(flexible(skew=0.4, heavy_tails=0.25), (-1.0, 2.5)), STUDENT),
    "poisson": (FAMILIES["poisson"](), stats.poisson(np.exp(LINE))),
    "negative_binomial": (
        FAMILIES["negative_binomial"](),
        stats.nbinom(SCALE**-2, 1 / (1 + SCALE**2 * np.exp(LINE))),
    ),
    "binomial": (FAMILIES["binomial"](), stats.binom(TRIALS, 1 / (1 + np.exp(-LINE)))),
    "beta_binomial": (
        FAMILIES["beta_binomial"](),
        stats.betabinom(TRIALS.astype(int), expit(LINE) / SCALE**2, expit(-LINE) / SCALE**2),
    ),
    "gamma": (FAMILIES["gamma"](), stats.gamma(SCALE**-2, scale=SCALE**2 * np.exp(LINE))),
}


def test_every_family_has_a_case():
    assert FAMILIES.keys() <= CASES.keys()


@pytest.mark.parametrize("name", CASES)
def test_a_family_matches_scipy_and_its_own_differences(name):
    family, reference = CASES[name]
    y = REALS if family.is_additive else COUNTS + 0.3 * family.is_continuous
    target = Target(y, TRIALS, family.prepare(y, TRIALS))
    expected = reference.logpdf(y) if family.is_continuous else reference.logpmf(y)
    if isinstance(family, Censored):
        expected[:, 0], expected[:, 2] = (
            np.log(reference.cdf(y)[:, 0]),
            np.log1p(-reference.cdf(y)[:, 2]),
        )
    derivatives = family.derivatives(target, LINE, SCALE)
    assert_allclose(derivatives.log_density, expected, rtol=1e-7)
    assert_allclose(family.log_density(target, LINE, SCALE), expected, rtol=1e-7)
    assert_allclose(family.cdf(y, LINE, SCALE, TRIALS), reference.cdf(y), atol=1e-8)
    assert (derivatives.curvature > 0).all()

    def check(derivative, moved):
        assert_allclose(derivative, (moved(1e-6) - moved(-1e-6)) / 2e-6, rtol=1e-5, atol=1e-6)

    check(derivatives.by_line, lambda h: family.log_density(target, LINE + h, SCALE))
    if family.has_scale:
        check(
            derivatives.by_log_scale, lambda h: family.log_density(target, LINE, SCALE * np.exp(h))
        )
    for by_shape, (part, value) in zip(derivatives.by_shape, family.shape.items(), strict=True):

        def reshaped(h, part=part, value=value):
            return family.with_shape(family.shape | {part: value + h}).log_density(
                target, LINE, SCALE
            )

        check(by_shape, reshaped)

    draws = family.draw(np.random.default_rng(0), np.tile(LINE, (20_000, 1, 1)), SCALE, TRIALS)
    assert_allclose((draws <= y).mean(axis=0), reference.cdf(y), atol=0.015)
    if name != "no variance":
        assert_allclose(draws.mean(axis=0), family.mean(LINE, TRIALS), rtol=0.04, atol=0.05)
    if family.is_additive and name != "no variance":
        assert_allclose(draws.std(axis=0) / SCALE, family.std, rtol=0.12)


FAR_LINES = np.array([-1e100, -1e4, -700, -150, -30, -1, 0, 2, 30, 150, 700, 1e4, 1e100])[:, None]
FAR_COUNTS = np.array([0, 1, 7, 999, 1000, 1e6, 1e13, 1e18, 1e65])


def finite_derivatives(family, y, line, scale, trials=1.0):
    line = line + 0 * y
    result = family.derivatives(Target(y, trials, family.prepare(y, trials)), line, scale)
    assert all(
        np.isfinite(part).all() for part in (*result[:4], *result.by_shape) if part is not None
    )
    return result


@pytest.mark.parametrize("scale", [1e-3, 0.05, 1.0, 30.0, 1e20, 1e80])
@pytest.mark.parametrize("name", [name for name in FAMILIES if not FAMILIES[name].is_continuous])
def test_a_probability_never_exceeds_one(name, scale):
    """Also on each count's own line, where the large terms of the textbook formula cancel."""
    family, y = FAMILIES[name](), FAR_COUNTS
    lines = np.vstack([FAR_LINES, np.log(y[1:, None])])
    for trials in (y, y + 1, 2 * y + 3):
        result = finite_derivatives(family, y, lines, np.full((1, 1), scale), trials)
        assert result.log_density.max() <= 0
        # SciPy 1.12 does not finish its incomplete beta function at the largest counts.
        below = family.cdf(y[:6], lines, np.full((1, 1), scale), trials[:6])
        assert ((below >= 0) & (below <= 1)).all()


@pytest.mark.parametrize("scale", [1e-3, 0.05, 1.0, 30.0])
def test_counts_match_scipy_far_out(scale):
    """Over the range in which SciPy's own formulas keep their digits."""
    y, size = FAR_COUNTS[:6], scale**-2
    low, high = np.array([[-150.0], [-30], [-1], [0], [2]]), np.array([[7.0], [14], [30], [150]])
    both, middle = np.vstack([low, high]), np.vstack([low[2:], high])
    for name, line, reference in [
        ("poisson", both, stats.poisson(np.exp(both))),
        ("negative_binomial", middle, stats.nbinom(size, size / (size + np.exp(middle)))),
        ("binomial", low, stats.binom(y + 5, expit(low))),
        ("beta_binomial", low, stats.betabinom(y + 5, size * expit(low), size * expit(-low))),
    ]:
        ours = finite_derivatives(FAMILIES[name](), y, line, np.full((1, 1), scale), y + 5)
        assert_allclose(ours.log_density, reference.logpmf(y), rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize("scale", [1e-3, 0.05, 1.0, 30.0])
def test_the_gamma_matches_scipy_far_out(scale):
    y, lines = np.array([1e-30, 1e-3, 1.0, 7.5, 1e20]), np.array([[-30.0], [0], [2], [46], [150]])
    family, reference = FAMILIES["gamma"](), stats.gamma(scale**-2, scale=scale**2 * np.exp(lines))
    ours = finite_derivatives(family, y, lines, np.full((1, 1), scale))
    assert_allclose(ours.log_density, reference.logpdf(y), rtol=1e-8, atol=1e-8)
    assert_allclose(family.cdf(y, lines, np.full((1, 1), scale), 1.0), reference.cdf(y), atol=1e-9)
    finite_derivatives(family, y, FAR_LINES, np.full((1, 1), scale))


def test_the_beta_binomial_sums_up_many_trials():
    """P(0) is far below the least floating-point number."""
    y, line, scale = np.array([1900.0, 2000, 2100]), np.zeros((1, 3)), np.full((1, 1), 0.01)
    expected = stats.betabinom(4000, 5000, 5000).cdf(y)
    assert_allclose(FAMILIES["beta_binomial"]().cdf(y, line, scale, 4000.0)[0], expected, rtol=1e-7)


@pytest.mark.parametrize("name", ["poisson", "negative_binomial", "binomial"])
def test_a_huge_count_on_its_own_line_is_normal(name):
    y, scale = np.array([1e12]), np.full((1, 1), 1e-3)
    line, variance = {
        "poisson": (np.log(y), y),
        "negative_binomial": (np.log(y), y + (scale * y) ** 2),
        "binomial": (0 * y, y / 2),
    }[name]
    ours = finite_derivatives(FAMILIES[name](), y, line[None], scale, 2 * y).log_density
    assert ours.item() == pytest.approx(stats.norm.logpdf(0, 0, np.sqrt(variance)).item(), abs=0.01)


@pytest.mark.parametrize("scale", [1e-12, 1.0, 1e12])
@pytest.mark.parametrize(
    ("noise", "reference"),
    [
        (FAMILIES["gaussian"](), stats.norm()),
        (flexible(heavy_tails=0.25), stats.t(4)),
        (flexible(heavy_tails=2.0), stats.t(0.5)),
        (flexible(light_tails=0.5), stats.gennorm(4, 0, 4**0.25)),
    ],
)
def test_noise_matches_scipy_far_out(noise, reference, scale):
    """The targets are at a floor, between the bounds, and at a ceiling."""
    far = np.array([-1e20, -1e9, -1e5, -40, -3, 0.5, 3, 40, 1e5, 1e9, 1e20])[:, None]
    y = np.array([-1.0, 0.0, 1.0])
    family, x = Censored(noise, (-scale, scale)), y - far
    ours = finite_derivatives(family, scale * y, scale * far, np.full((1, 1), scale))
    with np.errstate(divide="ignore"):
        tails = np.c_[reference.logcdf(x[:, 0]), reference.logsf(x[:, 2])]
    is_known = np.isfinite(tails)
    assert_allclose(ours.log_density[:, 1], reference.logpdf(x[:, 1]) - np.log(scale), rtol=1e-9)
    assert_allclose(ours.log_density[:, ::2][is_known], tails[is_known], rtol=1e-7, atol=1e-12)
    assert (ours.log_density[:, ::2][~is_known] < -700).all()
    assert ours.log_density[:, ::2].max() <= 0
    assert (ours.by_line[:, 0] <= 0).all() and (ours.by_line[:, 2] >= 0).all()


@pytest.mark.parametrize("start", [3.0, 1.9e6, 2.1e6, 1e13])
def test_a_rising_product_keeps_its_digits(start):
    factors = start + np.arange(500)
    assert log_rise(start, 500) == pytest.approx(np.log(factors).sum(), abs=1e-7)
    assert log_rise_slope(start, 500) == pytest.approx((1 / factors).sum(), rel=1e-9, abs=0)


@pytest.mark.parametrize("scale", [1e-5, 1e-2, 2.0])
def test_the_beta_binomial_is_the_same_beside_a_row_of_many_trials(scale):
    family, densities = FAMILIES["beta_binomial"](), []
    for last in 4, 1e9:
        y, trials = np.append(COUNTS, 0), np.r_[TRIALS[:-1], last, 0]
        target, line = Target(y, trials, family.prepare(y, trials)), np.linspace(-9, 9, 7)[None]
        densities.append(family.derivatives(target, line, np.array([[scale]])).log_density)
    assert_allclose(*np.delete(densities, 5, axis=2), atol=1e-9)
