"""Every family against SciPy, and its derivatives against finite differences."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from mrk_sklearn._families import FAMILIES
from mrk_sklearn._families.base import Target
from mrk_sklearn._families.censored import Censored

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
}


def test_every_family_has_a_case():
    assert FAMILIES.keys() <= CASES.keys()


@pytest.mark.parametrize("name", CASES)
def test_a_family_matches_scipy_and_its_own_differences(name):
    family, reference = CASES[name]
    y = REALS if family.is_continuous else COUNTS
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
    if family.is_continuous and name != "no variance":
        assert_allclose(draws.std(axis=0) / SCALE, family.std, rtol=0.12)
