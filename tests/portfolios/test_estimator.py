import pickle
import subprocess
import sys

import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.impute import SimpleImputer
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

from ercbench.portfolios import RiskParity
from ercbench.solvers import CVaR, solve


@pytest.mark.filterwarnings("ignore::ercbench.core.DataWarning")
@parametrize_with_checks([RiskParity(), RiskParity(estimator="pairwise")])
def test_scikit_learns_own_checks(estimator, check):
    check(estimator)


def test_it_fits_predicts_and_scores(returns):
    model = RiskParity("cvar", beta=0.9, bounds=(None, {"SIM002": 0.03}))
    fitted = pickle.loads(pickle.dumps(clone(model).fit(returns)))
    expected = solve(CVaR(returns, 0.9), bounds=model.bounds).weights
    assert_allclose(fitted.weights_[returns.columns], expected)
    assert_allclose(fitted.predict(returns), earned := returns @ expected)
    assert fitted.score(returns) == pytest.approx(earned.mean() / earned.std())


def test_a_search_over_a_pipeline(returns):
    grid = {"riskparity__risk": ["variance", "mad", "cdar"]}
    pipeline = make_pipeline(SimpleImputer(), RiskParity(bounds=(0, 0.1)))
    search = GridSearchCV(pipeline, grid, cv=TimeSeriesSplit(2), error_score="raise").fit(returns)
    assert len(set(search.cv_results_["mean_test_score"])) == 3


def test_scikit_learn_loads_only_when_it_is_used():
    code = "import sys, ercbench.portfolios; print('sklearn' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
