"""Pickles made by released versions must open, whole, for ever. Never rewrite those in stored/."""

import io
import pickle
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from mrk_sklearn import LatentClassEMRegressor, LatentClassWarning, report
from mrk_sklearn._fitted.state import FORMAT_VERSION

from .tables import any_warnings, gated_lines, run_python

STORED = Path(__file__).with_name("stored")

# They were stored with the oldest supported dependencies, so that all later ones read them.
pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn.exceptions.InconsistentVersionWarning", "ignore:numpy.core:DeprecationWarning"
)


@pytest.mark.parametrize("path", sorted(STORED.glob("*.pickle")), ids=lambda path: path.stem)
def test_a_stored_model_gives_its_stored_answers(path):
    """Each file holds a model, some rows, and what the model said of them when it was stored."""
    model, X, y, answers = pickle.loads(path.read_bytes())
    ids = answers.get("group_ids")
    if isinstance(X, dict):  # a frame, whose own pickle would depend on the release of pandas
        dtypes = {name: pd.CategoricalDtype(each) for name, each in answers["categories"].items()}
        X = pd.DataFrame(X).astype(dtypes)
        assert model.term_names_.tolist() == answers["term_names"]
    assert len(model.term_names_) == model.coef_.shape[1]
    assert_allclose(model.predict(X), answers["predict"])
    assert_allclose(model.predict_class(X, y, ids), answers["predict_class"])
    assert_allclose(model.predict_quantiles(X, [0.1, 0.9]), answers["predict_quantiles"])
    assert_allclose(model.bic(X, y, None, ids), answers["bic"])
    assert_allclose(model.summary(X, y, None, ids)["std_error"], answers["std_error"], rtol=1e-5)
    told = report(model, X, y, None, ids)
    assert told.classes["share"].sum() == pytest.approx(1)
    assert all(name in told.rivals.index for name in answers.get("rivals", ()))
    if "continued" in answers:
        assert_allclose(model.partial_fit(X[:5], y[:5]).coef_, answers["continued"], atol=1e-3)
    with any_warnings() if "rivals" in answers else nullcontext():
        assert model.fit(X, y, None, ids).converged_


def test_a_stored_model_keeps_the_levels_that_were_only_declared():
    model, X, *_ = pickle.loads((STORED / "format6-kaczmarz-factors-auto.pickle").read_bytes())
    with pytest.warns(LatentClassWarning, match="no row with 'west'"):
        unseen = model.predict(pd.DataFrame(X).assign(site="west"))
    assert_allclose(unseen, model.predict(pd.DataFrame(X).assign(site="south")))


def test_the_current_format_has_fixtures():
    assert len(list(STORED.glob(f"format{FORMAT_VERSION}-*.pickle"))) >= 2


def test_pickles_name_no_private_class(Estimator):
    named = set()

    class Spy(pickle.Unpickler):
        def find_class(self, module, name):
            named.add(f"{module}.{name}")
            return super().find_class(module, name)

    X, y, _ = gated_lines(100)
    options = {"outliers": True, "max_classes": 2, "random_state": 0}
    models = Estimator("auto", **options).fit(X, y), Estimator(**options).partial_fit(X, y)
    Spy(io.BytesIO(pickle.dumps(models))).load()
    ours = {name for name in named if not name.startswith("numpy")}
    assert ours == {f"mrk_sklearn.{Estimator.__name__}"}


def test_a_pickle_predicts_the_same_in_a_new_process(tmp_path):
    X, y, _ = gated_lines(100)
    model, path = LatentClassEMRegressor(random_state=0).fit(X, y), tmp_path / "model"
    path.write_bytes(pickle.dumps((model, X)))
    code = f"import pickle; m, X = pickle.load(open({str(path)!r}, 'rb')); print(*m.predict(X))"
    assert_allclose(np.array(run_python(code).split(), dtype=float), model.predict(X), rtol=1e-13)


def test_a_newer_format_is_refused():
    state = {**LatentClassEMRegressor().__getstate__(), "_format_version": FORMAT_VERSION + 1}
    with pytest.raises(ValueError, match="Upgrade"):
        LatentClassEMRegressor().__setstate__(state)


@pytest.mark.parametrize(
    "path",
    [
        "_scorer.log_likelihood_scorer",
        "_class_test.LikelihoodRatioResult",
        "_report.Report",
        "_wrapped.predict_class",
        "_multi_kaczmarz.multi_kaczmarz",
    ],
)
def test_what_stored_pickles_name_beside_a_model_is_found(path):
    module, name = path.split(".")
    assert pickle.loads(f"cmrk_sklearn.{module}\n{name}\n.".encode()).__name__ == name


@pytest.mark.parametrize("name", ["format5-kaczmarz-random-slopes", "format8-poisson-groups"])
def test_a_stored_model_knows_that_it_had_groups(name):
    model, X, y, _ = pickle.loads((STORED / f"{name}.pickle").read_bytes())
    with pytest.warns(LatentClassWarning, match="fitted with group_ids"):
        model.bic(X, y)
