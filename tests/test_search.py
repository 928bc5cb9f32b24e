"""The search: its loop, its mutations, and its objective."""

from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from mrk_sklearn import LatentClassKaczmarzRegressor as Regressor
from mrk_sklearn._search.evolution import N_ELITE, best_distinct, evolve
from mrk_sklearn._search.mutations import MUTATIONS, Breeder

from .tables import any_warnings, gated_lines, lines_of, two_lines


class Point(NamedTuple):
    place: int
    objective: float


class Hills:
    """Whole numbers, with a hill at every tenth. The highest is at 70."""

    resolution = 0.1

    def __init__(self, seed):
        self.rng, self.bests = np.random.default_rng(seed), []

    @staticmethod
    def at(place):
        summit = round(place, -1)
        return Point(place, -abs(summit - 70) / 10 - abs(place - summit))

    def breed(self, elite, n_generations):
        return [self.at(elite[0].place + int(jump)) for jump in self.rng.integers(-15, 16, 20)]

    def improve(self, members, max_cycles, must_reach):
        slopes = [(each.place, round(each.place, -1) - each.place) for each in members]
        return [self.at(place + max(-max_cycles, min(way, max_cycles))) for place, way in slopes]

    def polish(self, best):
        return best

    def is_finished(self, best, n_generations, n_idle):
        self.bests.append(best.objective)
        return n_idle == 3


@given(st.integers(0, 1000))
def test_the_loop_needs_no_mixture_and_never_loses_its_best(seed):
    hills = Hills(seed)
    elite, tally = evolve([Hills.at(0)], hills)
    assert elite[0].place == 70
    assert hills.bests == sorted(hills.bests)
    assert len(elite) <= N_ELITE
    assert tally == (len(hills.bests) - 1, 4)


@given(st.lists(st.floats(-10, 10), min_size=1))
def test_every_optimum_is_kept_once(objectives):
    kept = best_distinct([Point(0, objective) for objective in objectives], 0.5)
    heights = np.array([point.objective for point in kept])
    assert heights[0] == max(objectives)
    assert (np.diff(heights) < -0.5).all()
    assert all(np.abs(heights - objective).min() <= 0.5 for objective in objectives)


def test_every_mutation_changes_a_copy_of_its_parent(monkeypatch):
    breeders, child = [], Breeder.child
    monkeypatch.setattr(Breeder, "child", lambda self: breeders.append(self) or child(self))
    with any_warnings():
        Regressor(3, n_init=3, random_state=0).fit(*gated_lines(sharpness=2)[:2])
    breeder = breeders[-1]
    parent = breeder.elite[0]

    def values(mixture):
        gate = [] if mixture.gate is None else mixture.gate.ravel()
        return [*mixture.coef.ravel(), *mixture.scale, *mixture.shares, *gate]

    before = values(parent.mixture)
    for mutate in MUTATIONS:
        children = [each for _ in range(20) if (each := mutate(parent, breeder)) is not None]
        assert any(values(each) != before for each in children), mutate.__name__
        assert all(each.coef.shape == parent.mixture.coef.shape for each in children)
        assert all(np.isfinite(values(each)).all() for each in children)
        assert values(parent.mixture) == before


@pytest.mark.parametrize("seed", range(3))
def test_a_spare_class_does_not_collapse_onto_rows_that_line_up(seed):
    rng = np.random.default_rng(seed)
    X, y = rng.standard_normal((300, 4)), rng.standard_normal(300)
    with any_warnings():
        model = Regressor(2, gate=None, n_init=20, random_state=seed).fit(X, y)
    assert model.noise_std_.min() > 0.04 * model.noise_std_.max()


def test_a_small_class_that_is_truly_narrow_is_kept():
    X, y, _ = two_lines(400, noise=[1, 0.001], share=0.04)
    with any_warnings():
        model = Regressor(gate=None, random_state=0).fit(X, y)
    assert_allclose(lines_of(model)[1], [-1, -1], atol=0.002)


@pytest.mark.parametrize("n_rows", [400, 8000])
def test_given_lines_are_the_only_start(n_rows):
    """Two equal lines are a stationary point, which only a search would leave."""
    X, y, _ = two_lines(n_rows, noise=0.5)
    with any_warnings():
        model = Regressor(init=[[0.0, 0.5], [0.0, 0.5]], gate=None, random_state=0).fit(X, y)
    assert np.ptp(model.coef_) < 0.01


@pytest.mark.parametrize("as_counts", [False, True])
def test_narrow_classes_are_found_in_a_histogram(as_counts):
    rng = np.random.default_rng(0)
    y = np.r_[rng.normal(100, 14, 220), rng.normal(79, 2.2, 180), rng.normal(71, 1.3, 100)].round()
    y, weight = np.unique(y, return_counts=True) if as_counts else (y, None)
    for seed in range(5):
        model = Regressor(3, random_state=seed).fit(np.ones((len(y), 1)), y, weight)
        assert_allclose(model.intercept_, [100, 79, 71], atol=3)
