"""The one pass and the one EM step: kernels against the plain pass, populations against members."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp

from mrk_sklearn import LatentClassKaczmarzRegressor as Regressor
from mrk_sklearn._mixture.em import compiled_sums, em_step, plain_sums, sums_of
from mrk_sklearn._mixture.kernels import to_posterior
from mrk_sklearn._mixture.layout import Layout
from mrk_sklearn._mixture.population import improve_population, members, moving_parts, stack
from mrk_sklearn._mixture.solution import evaluate
from mrk_sklearn._search import improver

from .combinations import draw_case
from .tables import any_warnings, gated_lines


def populations_of(fit, monkeypatch):
    """The stage, the starts and the results of each population in a fit."""
    calls = []

    def recorded(stage, mixtures, *arguments):
        calls.append((stage, mixtures, improve_population(stage, mixtures, *arguments)))
        return calls[-1][2]

    monkeypatch.setattr(improver, "improve_population", recorded)
    with any_warnings():
        fit()
    return calls


def entries(sums):
    """Each array of the sums, by name."""
    by_part = {
        f"{kind} of {name}": values
        for kind in ("moments", "curvature")
        for name, values in getattr(sums, kind).items()
    }
    return {name: v for name, v in vars(sums).items() if not isinstance(v, dict)} | by_part


@pytest.mark.parametrize(("dtype", "error"), [(np.float32, 1e-5), (np.float64, 1e-12)])
@pytest.mark.parametrize("n_classes", [1, 2, 8, 30])
@pytest.mark.parametrize("spread", [0.01, 3, 100])
def test_the_series_of_the_softmax(n_classes, spread, dtype, error):
    logits = np.random.default_rng(n_classes).normal(0, spread, (2, n_classes, 500)).astype(dtype)
    log_totals = logsumexp(logits.astype(float), axis=1)
    expected = np.exp(logits - log_totals[:, None])
    assert_allclose(to_posterior(logits), log_totals, rtol=error, atol=error)
    assert_allclose(logits, expected, atol=error)


@pytest.mark.parametrize(("is_single", "error"), [(True, 1e-4), (False, 1e-10)])
@pytest.mark.parametrize("gate", [None, "logistic"])
def test_the_compiled_pass_is_the_plain_one(gate, is_single, error, monkeypatch):
    (X, y, _), weight = gated_lines(sharpness=2), np.arange(400) % 4
    model = Regressor(3, gate=gate, n_init=1, random_state=0)
    stage, mixtures, _ = populations_of(lambda: model.fit(X, y, weight), monkeypatch)[0]
    design = stage.design.in_single_precision if is_single else stage.design
    for mixture in [stack(mixtures)] if is_single else [stack(mixtures), mixtures[0]]:
        compiled = entries(compiled_sums(mixture, design, True, True))
        plain = entries(plain_sums(mixture, stage.design, True, True))
        assert compiled.keys() == plain.keys()
        for name, values in plain.items():
            assert_allclose(compiled[name], values, atol=error * np.abs(values).max(), err_msg=name)


@pytest.mark.parametrize("seed", range(100, 112))
def test_a_population_steps_as_its_members_would(seed, monkeypatch):
    """Under random options. Its steps differ for a gate, and for the scale of other noise."""
    gaps, gains, case = [], [], draw_case(seed)
    case.estimator.set_params(select_features=False)  # whose search has no population
    for stage, starts, improved in populations_of(case.fit, monkeypatch):
        stage = stage.changed(is_rough=True, prior=None)
        mixtures = [mixture for mixture, _, _ in improved]
        before, after = (evaluate(stage, each[-1]).penalized for each in (starts, mixtures))
        gaps.append(after - improved[-1][1])
        gains.append(after - before)

        population = stack(mixtures)
        stepped = em_step(population, sums_of(population, stage, with_curvature=True), stage)
        [together] = members(stepped, [-1])
        sums = sums_of(mixtures[-1], stage, with_curvature=True)
        sums.excess_variance = 0.0  # which a population leaves out
        alone = em_step(mixtures[-1], sums, stage)
        is_scored = alone.family.is_additive and not alone.family.is_normal
        differing = ("gate", "scale") if is_scored else ("gate",)
        parts = [part for part in moving_parts(alone) if part.name not in differing]
        layout = Layout(alone, stage, parts)
        assert_allclose(layout.pack(together), layout.pack(alone), rtol=1e-3, atol=1e-3)
    assert np.median(np.abs(gaps)) < 0.01
    assert min(gaps) > -0.05  # constant shares come back one step ahead, which only gains
    assert max(gains) > 0
