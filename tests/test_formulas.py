"""Columns that come through a formula or a transformer."""

import formulaic
import numpy as np
import patsy
import pytest
from numpy.testing import assert_allclose
from sklearn.compose import make_column_transformer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from mrk_sklearn import LatentClassKaczmarzRegressor as Regressor
from mrk_sklearn import report

from .tables import sites

X, y, _ = sites()
FORMULA = "site + dose + smoke"
MATRICES = {
    "formulaic": lambda: formulaic.model_matrix(FORMULA, X),
    "formulaic array": lambda: formulaic.model_matrix(FORMULA, X, output="numpy"),
    "formulaic sparse": lambda: formulaic.model_matrix(FORMULA, X, output="sparse"),
    "patsy": lambda: patsy.dmatrix(FORMULA, X),
    "patsy frame": lambda: patsy.dmatrix(FORMULA, X, return_type="dataframe"),
}


@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("make", MATRICES.values(), ids=MATRICES)
def test_a_formulas_intercept_is_the_intercept(make, fit_intercept):
    expected = report(Regressor(gate="logistic", random_state=0).fit(X, y), X, y)
    model = Regressor(gate="logistic", fit_intercept=fit_intercept, random_state=0)
    told = report(model.fit(make(), y), make(), y)
    assert told.findings == expected.findings == []
    assert_allclose(told.fit, expected.fit, rtol=1e-5)
    for part in "coefficients", "gate":
        ours, theirs = (
            getattr(each, part).rename(lambda term: term.replace("T.", "").lower(), level="term")
            for each in (told, expected)
        )
        assert sorted(ours.index) == sorted(theirs.index)
        columns = ["estimate", "std_error"]
        assert_allclose(ours.loc[theirs.index, columns], theirs[columns], atol=1e-3)
    assert np.isfinite(told.differences).all(axis=None)
    assert "Intercept" not in told.profile.loc[0].index


@pytest.mark.parametrize("parameter", ["gate_features", "shared_features", "random_effects"])
def test_lost_and_prefixed_names_get_a_cure_that_works(parameter):
    def fit(columns):
        model = Regressor(1, **{parameter: ["dose"]})
        ids = np.arange(len(y)) // 5
        make_pipeline(columns, model).fit(X, y, latentclasskaczmarzregressor__group_ids=ids)
        return model

    cure = r"set_output\(transform=\"pandas\"\).*verbose_feature_names_out=False"
    with pytest.raises(ValueError, match=f"without names.*{cure}"):
        fit(make_column_transformer((StandardScaler(), ["dose"])))
    columns = make_column_transformer((StandardScaler(), ["dose"]), remainder="passthrough")
    with pytest.raises(ValueError, match=f"nearest names are 'standardscaler__dose'\\..*{cure}"):
        fit(columns.set_output(transform="pandas"))
    model = fit(columns.set_params(verbose_feature_names_out=False))
    assert model.term_names_.tolist() == ["dose", "site[north]", "site[south]", "smoke[yes]"]


def test_a_misspelt_name_shows_the_nearest():
    with pytest.raises(ValueError, match=r"nearest names are 'smoke'\."):
        Regressor(gate_features=["smokes"]).fit(X, y)
