import gc

import matplotlib
import matplotlib.pyplot as plt
import pytest
from hypothesis import HealthCheck, settings

from mrk_sklearn import LatentClassEMRegressor, LatentClassKaczmarzRegressor

matplotlib.use("Agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=20,
    database=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
settings.load_profile("seeded")


def pytest_collection_finish():
    gc.freeze()  # or each full collection walks through all the imported libraries again


@pytest.fixture(params=[LatentClassKaczmarzRegressor, LatentClassEMRegressor], ids=["mrk", "em"])
def Estimator(request):
    """For tests in which the starts matter: the two share all but where new lines come from."""
    return request.param


@pytest.fixture
def close_figures():
    yield
    plt.close("all")
