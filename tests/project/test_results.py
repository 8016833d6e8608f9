"""Each result takes a DataFrame, explains itself, and says what its command prints."""

import io
import json

import pandas as pd
import pytest
from known import panel_of, path, quick_joint
from matplotlib import pyplot

import coarse_defaults as cd
from coarse_defaults.cli import main

SERIES = cd.simulate(72, 5000, -2.7, 0.9, 0.08, seed=1).reset_index().astype({"date": str})
YEARS = pd.Index(map(str, range(2005, 2017)), name="date")
GRADES = [each.set_axis(YEARS) for each in panel_of([path(1, 12), path(1, 12) + 0.6], 12).values()]
TABLE = pd.concat(
    [*GRADES, GRADES[0].iloc[:2]], keys=["safe", "risky", "new"], names=["segment"]
).reset_index()


@pytest.fixture(scope="module")
def results():
    joint = quick_joint(TABLE.query("segment != 'new'"))  # the sampler is slow, and has its own tests
    return {
        "verdict": cd.verdict(SERIES, draws=200),
        "forecast": cd.forecast(SERIES, 6),
        "segments": cd.segment_verdicts(TABLE, draws=200, jobs=1),
        "joint": joint,
        "joint forecast": joint.forecast(),
    }


@pytest.mark.parametrize("name", ["verdict", "forecast", "segments", "joint", "joint forecast"])
def test_a_result_explains_itself(results, name):
    result = results[name]
    assert type(result).__name__ in repr(result) and len(repr(result)) < 130
    said = result.summary()
    assert repr(said) == said and not {"None", "nan", "NaN"} & set(said.split())
    plain = result.to_dict()
    assert json.loads(json.dumps(plain, allow_nan=False)) == plain
    assert "warnings" in plain and all(hasattr(result, key) for key in plain)
    settings = dict(pyplot.rcParams)
    figure = result.plot()
    figure.savefig(io.BytesIO())
    pyplot.close(figure)
    assert figure.axes[0].has_data() and dict(pyplot.rcParams) == settings


@pytest.mark.parametrize(("command", "option"), [("verdict", "--draws=200"), ("forecast", "--horizon=6")])
def test_the_command_prints_the_result(results, command, option, tmp_path, capsys):
    SERIES.to_csv(tmp_path / "a.csv", index=False)
    line = [command, str(tmp_path / "a.csv"), option]
    assert main(line) == 0
    out, err = capsys.readouterr()
    assert out == f"{results[command].summary()}\n"
    assert all(text in err for text in results[command].warnings)
    assert main([*line, "--json"]) == 0
    assert json.loads(capsys.readouterr().out) == results[command].to_dict()


def test_a_segment_without_a_verdict_has_its_reason_in_the_summary(results):
    assert "\nnew: " in results["segments"].summary()
    none = cd.segment_verdicts(TABLE.assign(defaults=0), jobs=1)
    assert "no defaults" in none.summary() and "DataFrame" not in none.summary()


def test_the_fan_of_a_single_period_has_a_width():
    figure = cd.forecast(TABLE.query("segment == 'safe'")).plot()
    pyplot.close(figure)
    assert list(figure.axes[0].lines[0].get_xdata()) == [0, 12]


@pytest.mark.parametrize("months", [3, 14, 40, 210, 1200])
def test_years_are_ticked_whole_on_a_history_of_any_length(months):
    figure = cd.Counts(cd.simulate(months, 5000, -2.7, 0.9, 0.08, start="2007-03")).plot()
    pyplot.close(figure)
    axes = figure.axes[-1]
    low, high = axes.get_xlim()
    ticks = zip(axes.get_xticks(), axes.get_xticklabels(), strict=True)
    shown = [(place, label.get_text()) for place, label in ticks if low <= place <= high]
    assert 2 <= len(shown) <= 9 and all(text.isdigit() and int(text) == place for place, text in shown)
