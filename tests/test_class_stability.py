import dask.array as da
import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import sparse
from sklearn.compose import TransformedTargetRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from mrk_sklearn import LatentClassKaczmarzRegressor, LatentClassWarning, class_stability

from .tables import any_warnings, people, sites, two_lines

Regressor = LatentClassKaczmarzRegressor


@pytest.fixture
def fits(monkeypatch):
    """Each estimator that is fitted, with its y and its further arguments."""
    calls, fit = [], Regressor.fit

    def spy(self, X, y, **arguments):
        calls.append((self, y, arguments))
        return fit(self, X, y, **arguments)

    monkeypatch.setattr(Regressor, "fit", spy)
    return calls


def test_real_classes_come_back_and_those_of_noise_do_not():
    X, y, _ = sites(300)
    real = class_stability(Regressor(random_state=0), X, y, n_resamples=5)
    assert real.columns.tolist() == ["share", "jaccard", "recovered"]
    assert (real["jaccard"] > 0.95).all()
    assert (real["recovered"] == 1).all()
    rng = np.random.default_rng(0)
    with any_warnings():
        noise = class_stability(
            Regressor(3, random_state=0), X, rng.standard_normal(300), n_resamples=5
        )
    assert noise["jaccard"].min() < 0.6
    assert noise["recovered"].min() < 0.5


def test_the_overlaps_are_those_of_fresh_fits_on_distinct_rows(fits):
    X, y, _ = two_lines(noise=1.0, share=0.3)
    with any_warnings():
        model = Regressor("auto", max_classes=2, random_state=0).fit(X, y)
    before, overlaps = model.coef_.copy(), []
    stability = class_stability(model, X, y, n_resamples=4)
    for refit, targets, _ in fits[1:]:
        assert len(set(targets)) == len(targets) == pytest.approx(0.632 * len(y), abs=25)
        assert refit.candidates_ is not None
        old, new = (
            [set(targets[labels == k]) for k in range(2)]
            for labels in (model.labels_[np.isin(y, targets)], refit.labels_)
        )
        overlaps.append([max(len(a & b) / len(a | b) for b in new) for a in old])
    assert len({refit.random_state for refit, *_ in fits}) == 5
    assert_allclose(stability["jaccard"], np.mean(overlaps, axis=0))
    assert_allclose(stability["recovered"], np.mean(np.array(overlaps) > 0.75, axis=0))
    assert_allclose(stability["share"], model.weights_)
    assert_allclose(model.coef_, before, rtol=0)


def test_groups_are_drawn_whole_with_their_weights_and_known_classes(fits):
    X, y, labels, ids = people([4] * 40, noise=0.5)
    known, weight = np.where(ids < 20, 1 - labels, -1), 1 + np.arange(len(y)) % 2 / 2
    model = Regressor(random_state=0).fit(
        X, y, sample_weight=weight, group_ids=ids, known_classes=known
    )
    class_stability(model, X, y, weight, ids, n_resamples=2)
    for _, targets, arguments in fits[1:]:
        rows = np.isin(y, targets)
        assert set(np.bincount(ids[rows])) == {0, 4}
        assert_allclose(arguments["sample_weight"], weight[rows])
        assert_allclose(arguments["known_classes"], known[rows])
    with pytest.warns(LatentClassWarning, match="fitted with group_ids"):
        class_stability(model, X, y, weight, n_resamples=1)


def test_a_count_is_thinned_and_not_dropped_whole(fits):
    X, y, _ = two_lines(60)
    X = sparse.coo_array(X)
    class_stability(Regressor(random_state=0), X, y, np.full(60, 20), n_resamples=1)
    weight = fits[-1][2]["sample_weight"]
    assert len(weight) == 60
    assert weight.mean() == pytest.approx(0.632 * 20, abs=1)


@pytest.mark.parametrize("is_routed", [False, True])
@pytest.mark.filterwarnings("ignore::mrk_sklearn.LatentClassWarning")
def test_wrapped_models_are_refitted_whole(is_routed):
    X, y, _, ids = people([4] * 30, noise=0.3)
    pipeline = make_pipeline(StandardScaler(), Regressor(n_init=1, random_state=0))
    grid = {"latentclasskaczmarzregressor__n_classes": [1, 2]}
    search = GridSearchCV(pipeline, grid, cv=GroupKFold(2))
    wrapped = TransformedTargetRegressor(search, func=np.log, inverse_func=np.exp)
    with sklearn.config_context(enable_metadata_routing=is_routed):
        stability = class_stability(wrapped, pd.DataFrame(X), np.exp(y), None, ids, n_resamples=2)
    assert_allclose(stability["jaccard"], [1, 1])


def test_the_result_does_not_depend_on_n_jobs_and_progress_counts_the_resamples(capsys):
    X, y, _ = two_lines(noise=1.0)
    model = Regressor(random_state=0).fit(X, y).set_params(verbose=1)
    alone = class_stability(model, X, y, n_resamples=3)
    shown = capsys.readouterr().err
    assert "3/3" in shown
    assert "search" not in shown
    assert_frame_equal(class_stability(model, X, y, n_resamples=3, n_jobs=2), alone)
    assert not class_stability(model, X, y, n_resamples=3, random_state=1).equals(alone)


def test_text_with_many_levels_is_no_id_in_a_resample():
    X, y, _ = two_lines(120)
    X = pd.DataFrame({"x": X[:, 0], "town": [f"town {j % 55}" for j in range(120)]})
    with any_warnings():
        stability = class_stability(Regressor(1, random_state=0), X, y, n_resamples=2)
    assert stability["jaccard"].tolist() == [1]
    assert X["town"].dtype != "category"


def test_what_cannot_be_refitted_is_refused():
    X, y, _ = two_lines()
    model = Regressor(random_state=0).fit(X, y)
    with pytest.raises(ValueError, match="FrozenEstimator"):
        class_stability(FrozenEstimator(model), X, y)
    with pytest.raises(ValueError, match="in memory"):
        class_stability(model, da.from_array(X), y)
    with pytest.raises(ValueError, match="n_resamples"):
        class_stability(model, X, y, n_resamples=0)
