"""The known-truth study behind the verdict's error rates."""

import numpy as np
import pandas as pd
import pytest
from known import DEMO
from known_truth import outside_row, study_row, unmodelled

import coarse_defaults as cd
from coarse_defaults.model.latent import TABLE_II
from coarse_defaults.model.priors import OPEN_PRIORS
from coarse_defaults.verdicts.two_speeds import quick_path_gain
from helpers.study import verdict_rates

STUDY = pd.read_csv(DEMO / "known_truth.csv")


@pytest.mark.parametrize(
    "case", [("none", 500, 7), ("monthly contagion", 5000, 100), ("yearly factor", 5000, 199)]
)
def test_rows_of_the_study_are_reproduced(case):
    saved = STUDY.set_index(["truth", "obligors", "number"], drop=False).loc[case].to_dict()
    found = study_row(*case)
    assert found.keys() == saved.keys()
    for name, value in saved.items():  # numbers are saved to three digits
        assert found[name] == (value if isinstance(value, str) else pytest.approx(value, rel=0.01)), name


def test_the_study_is_whole_and_false_alarms_are_at_most_one_in_twenty():
    rates = verdict_rates(STUDY)
    assert rates["series"].tolist() == [200] * 8
    assert rates[rates["truth"] == "none"]["yes"].max() <= 0.05


@pytest.mark.parametrize("case", [("recess month", 5000, 3), ("two speeds", 100_000, 99)])
def test_rows_of_the_study_outside_the_model_are_reproduced(case):
    saved = pd.read_csv(DEMO / "outside_truth.csv").set_index(["truth", "obligors", "number"], drop=False)
    assert len(saved) == 1400
    found, wanted = outside_row(*case), saved.loc[case].to_dict()
    assert found.pop("largest_correlation") == pytest.approx(wanted.pop("largest_correlation"), rel=0.01)
    assert found == wanted


def test_a_large_series_must_rule_out_a_quick_path_and_a_small_one_need_not():
    def gain(obligors, seed, **truth):
        series = cd.simulate(240, obligors, **TABLE_II, **truth, seed=seed)
        return quick_path_gain(cd.fit(series, priors=OPEN_PRIORS, draws=100, scores=False))

    for seed in range(3):
        assert gain(100_000, seed, **unmodelled("two speeds", np.random.default_rng([seed, 1]))) > np.log(3)
        assert gain(5000, seed, rho=0.03) < np.log(3)
