import pytest

import pymodels as pm
from tests.shared import shared_file
from tests.study.reference import SPX_RMSE, spx_study


@pytest.fixture(scope="module")
def spx():
    return spx_study(shared_file("data"))


def test_seven_models_agree_with_an_independent_implementation(spx):
    study = spx(list(SPX_RMSE), mean="risk-neutral", method=pm.MonteCarlo(8192, sobol=True))
    assert (len(study.prices), study.prices["date"].nunique()) == (1008, 53)
    assert study.losses()["rmse"].to_dict() == pytest.approx(SPX_RMSE, rel=0.05)


def test_recommended_beats_the_previous_days_smile_on_the_dates_it_was_not_chosen_on(spx):
    study = spx(["smile", "recommended"], start="2019-06-05")
    rmse, worst = study.losses()["rmse"], study.losses(by="date")["rmse"].groupby("model").max()
    assert rmse["recommended"] <= 0.9 * rmse["smile"]
    assert worst["recommended"] <= worst["smile"]
