"""Short versions of the paper's experiments."""

import numpy as np

from benchmarks import paper


def test_swapping_makes_runs_in_the_plane_converge():
    assert paper.count_converged(0.0, n_trials=50) <= 47
    assert paper.count_converged(0.1, n_trials=50) >= 49


def test_gaussian_systems():
    assert np.median(paper.error_curves(paper.gaussian, 3000, 15)[:, -1].max(axis=1)) < 1e-14


def test_the_wisconsin_table():
    matrices = paper.wisconsin()
    assert [part.shape for part in matrices(None)] == [(300, 10), (399, 10)]
    assert np.median(paper.error_curves(matrices, 40_000, 15)[:, -1].max(axis=1)) < 1e-13
