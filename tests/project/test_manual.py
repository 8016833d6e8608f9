"""The manual's Python examples, run as a reader would."""

import re

import pytest
from known import ROOT, short_chains
from matplotlib import pyplot

pytestmark = pytest.mark.usefixtures("few_futures")


def examples(page):
    return re.findall(r"```python\n(.*?)```", (ROOT / page).read_text("utf-8"), re.S)


def test_the_page_on_python_runs_and_its_losses_are_those_of_the_pds(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    space = {}
    with short_chains():
        for example in examples("book/python.md"):
            exec(example, space)
    pyplot.close("all")
    assert space["answer"].persistence == "yes" and (tmp_path / "fan.png").exists()
    assert 0 < space["chance"] < 0.5
    assert space["stressed"].mean > 1.2 * space["ahead"].mean
    pds = space["joint"].forecast(12).pds.query("month == 12")["cumulative"]
    expected = 0.45 * 4000 * (pds @ [250_000, 80_000])
    assert float(space["weighted"].mean()) == pytest.approx(expected, rel=0.02)
    assert space["weighted"].quantile(0.999) > 1.5 * expected
