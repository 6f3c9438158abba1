"""SciPy's tests of its curve_fit, from the installed package, run on ours."""

import pytest
import superlin
from scipy.optimize.tests import test_minpack

# docs/python.md lists these.
DIFFERENCES = {
    "test_NaN_handling": "NaN points are dropped",
    "test_data_point_number_validation": "a failed fit has a status",
    "test_gh20155_error_mentions_x0": "a start is moved onto the bounds",
    "test_bounds": "lm takes bounds too",
    "test_pcov": "a parameter that is determined keeps its variance",
    "test_full_output": "there is no fjac, ipvt or qtf",
    "test_gh4555b": "derivatives are exact, so the seventh digit differs",
}


@pytest.fixture(autouse=True)
def ours(monkeypatch, request):
    monkeypatch.setattr(test_minpack, "curve_fit", superlin.curve_fit)
    if reason := DIFFERENCES.get(request.node.originalname):
        request.applymarker(pytest.mark.xfail(reason=reason))


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
class TestCurveFit(test_minpack.TestCurveFit):
    pass
