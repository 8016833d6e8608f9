"""Settings and Page, without a kernel."""

import base64
import io
import json
import re
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from minibook import AWKWARD, ROOT, page_of, write_series
from PIL import Image

from coarse_defaults.base import InputError
from coarse_defaults.build.run import Run
from coarse_defaults.fitting.sampling import fit
from coarse_defaults.fitting.store import load
from coarse_defaults.forecasting.result import forecast
from coarse_defaults.settings import DEFAULTS, Settings
from coarse_defaults.style import STYLE
from helpers.book import open_page, show
from helpers.chapters import robustness


@pytest.fixture
def shown(monkeypatch):
    bundles = []
    monkeypatch.setattr(show, "display", lambda bundle, **_: bundles.append(bundle))
    return bundles


@pytest.fixture
def given(tmp_path):
    data = str(write_series(tmp_path / "loans.csv"))
    return {"data_path": data, "output_dir": str(tmp_path / "out"), "cache_dir": str(tmp_path / "fits")}


def report(tmp_path):
    return json.loads((tmp_path / "out" / "pages" / "one.json").read_text())


@pytest.mark.parametrize(
    ("name", "skip", "times"), [("summary", [], 1), ("one", [], 0), ("summary", "none", 0)]
)
def test_only_the_summary_warns_of_an_unfinished_end(given, shown, name, skip, times):
    data = {"data_path": str(ROOT / "tests" / "keys" / "drifts.csv"), "segment": "unfinished 0", "skip": skip}
    page = open_page(name, DEFAULTS | given | data)
    page.warn(*page.counts.cautions)
    assert page.counts.left_out == ([] if skip else ["2024-07:2024-12"])
    text = " ".join(bundle["text/plain"] for bundle in shown)
    assert text.count("--skip none") == times and "Skipped" not in text


def test_demo_says_that_it_is_synthetic(given, shown):
    page = open_page("one", DEFAULTS | given | {"data_path": None})
    assert page.is_demo
    assert list(page.annual) == ["Synthetic benchmark"]
    assert "Built from a synthetic series" in shown[0]["text/plain"]


def test_own_data_is_named_and_gets_no_demo_benchmark(given, shown):
    page = open_page("one", DEFAULTS | given | {"start": 2001})
    assert (page.is_demo, page.annual) == (False, {})
    assert shown[0]["text/plain"].startswith("Built from loans.csv: 60 months from 2001-01 to 2005-12")


def test_an_override_reaches_both_sets_of_priors(given):
    settings = page_of(given | {"priors": {"rho": [1, 20]}})
    assert (settings.priors.rho, settings.priors.phi) == ((1, 20), (30, 2))
    assert (settings.monthly_priors.rho, settings.monthly_priors.phi) == ((1, 20), (20, 2))


def test_quarterly_series_start_at_their_own_period(tmp_path):
    assert Run(Settings.of({"data_path": write_series(tmp_path / "q.csv", 40, months=3)})).scales == [
        3,
        6,
        12,
    ]


def test_benchmarks_of_one_name_are_both_kept(given, tmp_path):
    files = [write_series(tmp_path / name, 9, months=12) for name in ("sp.csv", "sp.txt")]
    assert list(page_of(given | {"annual_paths": files}).annual) == ["sp", "sp (2)"]


def test_a_benchmark_that_needs_an_option_says_how_to_give_it(given, tmp_path):
    rows = [f"{year},{rating},100,1" for year in range(2000, 2009) for rating in "AB"]
    (tmp_path / "rated.csv").write_text("\n".join(["date,segment,obligors,defaults", *rows]))
    with pytest.raises(InputError, match="coarse-defaults check FILE"):
        page_of(given | {"annual_paths": tmp_path / "rated.csv"})


@pytest.mark.parametrize(
    ("injected", "values", "reason"),
    [
        ('datapath = "a.csv"', {"datapath": "a.csv"}, "Unknown parameter datapath"),
        ('data_path = "a.csv"', {"data_path": None}, "a later cell changed it"),
        ('data_path = ""', {"data_path": ""}, "empty"),
    ],
)
def test_injected_parameters_that_took_no_effect_are_refused(given, injected, values, reason):
    with pytest.raises(InputError, match=reason):
        open_page("one", DEFAULTS | given | values | {"In": ["", f"# Parameters\n{injected}\n"]})


def test_cells_can_be_run_again_with_other_values(given, shown):
    history = ["", "seed = 0", "# Parameters\nseed = 1\n", "page = ...", "# Parameters\nseed = 2\n"]
    assert open_page("one", DEFAULTS | given | {"seed": 2, "In": history, "page": None}).seed == 2


def test_a_parameter_renamed_by_hand_is_refused():
    with pytest.raises(InputError, match="Nothing has set data_path"):
        open_page("one", {key.replace("data_path", "datapath"): value for key, value in DEFAULTS.items()})


def test_a_parameter_that_a_chapter_lacks_has_its_default(given, shown):
    assert open_page("one", given).description == open_page("one", DEFAULTS | given).description


def test_fits_stay_in_the_output_folder_unless_a_cache_is_named(given, shown, tmp_path):
    page_of(given | {"cache_dir": None}).fit("binomial", 12, draws=100)
    assert len(list((tmp_path / "out" / "fits").glob("*.npz"))) == 1


def test_a_saved_fit_with_any_byte_damaged_is_whole_or_not_loaded(tmp_path):
    path = tmp_path / "fit.npz"
    np.savez(path, thetas=np.arange(2000.0))  # too long for its checksum to be read with its header
    whole = path.read_bytes()
    for place, bit in product(range(200), (1, 32)):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ bit]) + whole[place + 1 :])
        found = load(path)
        assert found is None or np.array_equal(found["thetas"], np.arange(2000.0)), (place, bit)


def test_fits_use_the_settings_and_warn_once(given, shown, tmp_path):
    page = page_of(given | {"draws": 100, "seed": 3, "priors": {"phi": [5, 5]}})
    fits = page.fits(["binomial"], [6, 12])
    alone = fit(page.series, "binomial", 12, draws=100, seed=3, priors=page.priors).to_dict()
    assert list(fits) == [("binomial", 6), ("binomial", 12)]
    assert fits["binomial", 12].to_dict() == page.fit("binomial", 12).to_dict() == alone
    warnings = report(tmp_path)["warnings"]
    assert alone["warnings"], "100 draws cannot be worth 1,000"
    assert set(alone["warnings"]) < set(warnings)
    assert [bundle["text/plain"] for bundle in shown] == [f"Warning: {text}" for text in warnings]


def test_findings_are_shown_as_text_and_recorded(given, shown, tmp_path):
    page = page_of(given)
    page.say("name", AWKWARD)
    page.record("verdict", {"limit": np.float64(0.1), "found": np.True_, "life": np.inf, "k": np.arange(2)})
    assert shown[0]["text/plain"] == AWKWARD and "<script>" not in shown[0]["text/html"]
    verdict = {"limit": 0.1, "found": True, "life": None, "k": [0, 1]}
    assert report(tmp_path)["findings"] == {"name": AWKWARD, "verdict": verdict}


def test_a_parameter_counts_in_whichever_cell_it_was_set(given, shown):
    history = ["", "data_path = 'loans.csv'", "skip = ['2001-01']"]
    page = open_page("one", given | {"skip": ["2001-01"], "In": history})
    assert page.series["obligors"]["2001-01"] == 0


@pytest.mark.parametrize(("slip", "meant"), [("skipp", "skip"), ("covariate", "covariates"), ("sed", "seed")])
def test_a_misspelt_parameter_is_refused_without_papermill_too(given, shown, slip, meant):
    for defaults in ({}, DEFAULTS):
        with pytest.raises(InputError, match=f"Unknown parameter {slip}. Did you mean {meant}"):
            open_page("one", defaults | given | {slip: "2001-01"})


def test_a_chapters_own_variables_do_not_stop_it_from_opening_again(given, shown):
    page = open_page("one", given | {"folder": "mine"})
    assert open_page("one", given | {"page": page, "scale": 12, "ends": [1, 12]}).scales == page.scales


def test_private_data_is_refused_where_saving_would_write_to_a_tracked_file(given, shown, monkeypatch):
    monkeypatch.chdir(ROOT / "notebooks")
    with pytest.raises(InputError, match="Git tracks the notebooks in this folder"):
        open_page("one", given)
    assert shown == []
    assert open_page("one", given | {"data_path": None}).is_demo
    # papermill writes to another file.
    assert not open_page("one", given | {"seed": 1, "In": ["# Parameters\nseed = 1\n"]}).is_demo


def test_a_table_is_shown_rounded_and_exported_in_full(given, shown, tmp_path):
    frame = pd.DataFrame(
        {
            "name": ["=1+1", "<b>", "@a"],
            "share": [1 / 3, np.nan, -1e-9],
            "count": [1200, None, -2],
            "-x": 0.1,
        },
        index=pd.period_range("2001-01", periods=3, freq="M", name="date"),
    )
    columns = {"name": ("Name", ""), "share": ("Share", ".1%"), "count": ("n < 5", ",d")}
    page_of(given).table("t", frame, columns, caption="<i>")

    plain = [
        "Name | Share | n < 5",
        "=1+1 | 33.3% | 1,200",
        "<b> | \N{EN DASH} | \N{EN DASH}",
        "@a | 0.0% | -2",
    ]
    assert shown[0]["text/plain"].splitlines() == plain
    assert not any(raw in shown[0]["text/html"] for raw in ("<b>", "<i>", "n < 5"))
    assert (tmp_path / "out" / "tables" / "t.csv").read_text().splitlines() == [
        "date,name,share,count,'-x",
        "2001-01,'=1+1,0.3333333333333333,1200.0,0.1",
        "2001-02,<b>,,,0.1",
        "2001-03,'@a,-1e-09,-2.0,0.1",
    ]
    first = {"date": "2001-01", "name": "=1+1", "share": 1 / 3, "count": 1200, "-x": 0.1}
    assert report(tmp_path)["tables"]["t"][0] == first


def test_a_group_heads_its_first_row_only(given, shown):
    frame = pd.DataFrame({"kind": ["<a>", "<a>", "b"], "value": [1, 2, 3]})
    page_of(given).table("t", frame, {"kind": ("", "group"), "value": ("Value", "d")})
    cells = re.findall(r">([^<]+)</t[hd]>", shown[0]["text/html"])
    assert cells == ["Value", "&lt;a&gt;", "1", "2", "b", "3"]


def test_a_figure_is_exported_and_shown_small_on_white(given, shown, tmp_path):
    figure = Figure(figsize=(8, 4))
    figure.subplots().plot(np.random.default_rng(0).normal(size=(489, 2)).cumsum(axis=0))
    page_of(given).figure("f", figure)
    png = base64.b64decode(shown[0]["image/png"])
    assert len(png) < 45_000
    assert Image.open(io.BytesIO(png)).convert("RGB").getpixel((0, 0)) == (255, 255, 255)
    assert (tmp_path / "out" / "figures" / "f.pdf").read_bytes().startswith(b"%PDF")
    assert Image.open(tmp_path / "out" / "figures" / "f.png").size == (1280, 640)


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_notice_in_place_of_a_figure_raises_no_warning(given, shown):
    with pyplot.rc_context():
        pyplot.style.use(STYLE)
        page_of(given).figure("f", robustness.plot_out_of_sample(pd.DataFrame()))
    assert shown[0]["text/plain"] == "<f>"


def test_a_table_that_is_only_exported_gives_nbval_its_numbers(given, shown):
    frame = pd.DataFrame({"name": "a", "value": np.linspace(1, 2, 100)})
    moved = frame.assign(value=frame["value"].mask(frame.index == 50, 3))
    for each in (frame, frame.assign(value=frame["value"] * (1 + 1e-7)), moved):
        page_of(given).table("t", each)
    plain, rounding, changed = (bundle["text/plain"] for bundle in shown)
    assert plain == rounding != changed


def test_the_saved_forecast_is_the_librarys(given, shown):
    page = page_of(given | {"data_path": write_series(Path(given["data_path"]), 72)})
    wanted = forecast(page.series).fit.tail_table()
    for tails, past in (page.forecast(), page.forecast()):
        pd.testing.assert_frame_equal(tails, wanted)
        assert set(past["scale"]) == {1, 12}


def test_the_saved_verdict_serves_a_run_with_other_priors(given, monkeypatch):
    answer = page_of(given).verdict()
    other = page_of(given | {"priors": {"phi": [5, 5]}})
    assert other.priors != page_of(given).priors
    monkeypatch.setattr(
        "coarse_defaults.verdicts.judge.weigh", lambda *_, **__: pytest.fail("It was computed again.")
    )
    assert other.verdict().to_dict() == answer.to_dict()
