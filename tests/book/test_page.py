"""Settings and Page, without a kernel."""

import base64
import io
import json
import re
from ast import literal_eval
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from minibook import AWKWARD, write_series
from PIL import Image

from helpers import InputError, analysis, figures
from helpers.book import Page, _show, open_page
from helpers.book._settings import Settings
from helpers.fitting import fit, fit_report, load
from helpers.options import DEFAULTS


@pytest.fixture
def shown(monkeypatch):
    bundles = []
    monkeypatch.setattr(_show, "display", lambda bundle, **_: bundles.append(bundle))
    return bundles


@pytest.fixture
def given(tmp_path):
    data = str(write_series(tmp_path / "loans.csv"))
    return {"data_path": data, "output_dir": str(tmp_path / "out"), "cache_dir": str(tmp_path / "fits")}


def report(tmp_path):
    return json.loads((tmp_path / "out" / "pages" / "one.json").read_text())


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
    settings = Settings(given | {"priors": {"rho": [1, 20]}})
    assert (settings.priors.rho, settings.priors.phi) == ((1, 20), (30, 2))
    assert (settings.monthly_priors.rho, settings.monthly_priors.phi) == ((1, 20), (20, 2))


def test_quarterly_series_start_at_their_own_period(tmp_path):
    assert Settings({"data_path": write_series(tmp_path / "q.csv", 40, months=3)}).scales == [3, 6, 12]


def test_benchmarks_of_one_name_are_both_kept(given, tmp_path):
    files = [write_series(tmp_path / name, 9, months=12) for name in ("sp.csv", "sp.txt")]
    assert list(Settings(given | {"annual_paths": files}).annual) == ["sp", "sp (2)"]


def test_a_benchmark_that_needs_an_option_says_how_to_give_it(given, tmp_path):
    rows = [f"{year},{rating},100,1" for year in range(2000, 2009) for rating in "AB"]
    (tmp_path / "rated.csv").write_text("\n".join(["date,segment,obligors,defaults", *rows]))
    with pytest.raises(InputError, match="coarse-defaults check FILE"):
        Settings(given | {"annual_paths": tmp_path / "rated.csv"})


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


def test_an_older_chapter_may_use_a_newer_parameters_name(given, shown):
    own = given | {"calendar": ["2001-01"], "In": ["", "data_path = None", "calendar = ['2001-01']"]}
    assert open_page("one", own).calendar == "auto"
    for history in (
        ["data_path = None\ncalendar = 'on'"],
        ["data_path = None", "# Parameters\ncalendar = 'on'\n"],
    ):
        assert open_page("one", given | {"calendar": "on", "In": history}).calendar == "on"


def test_fits_stay_in_the_output_folder_unless_a_cache_is_named(given, shown, tmp_path):
    Page("one", given | {"cache_dir": None}).fit("binomial", 12, draws=100)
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
    page = Page("one", given | {"draws": 100, "seed": 3, "priors": {"phi": [5, 5]}})
    fits = page.fits(["binomial"], [6, 12])
    alone = fit_report(fit(page.series, "binomial", 12, draws=100, seed=3, priors=page.priors))
    assert list(fits) == [("binomial", 6), ("binomial", 12)]
    assert fit_report(fits["binomial", 12]) == fit_report(page.fit("binomial", 12)) == alone
    warnings = report(tmp_path)["warnings"]
    assert alone["warnings"], "100 draws cannot be worth 1,000"
    assert set(alone["warnings"]) < set(warnings)
    assert [bundle["text/plain"] for bundle in shown] == [f"Warning: {text}" for text in warnings]


def test_findings_are_glued_and_recorded(given, shown, tmp_path):
    page = Page("one", given)
    page.finding(name=AWKWARD, share="1.50")
    page.record("verdict", {"limit": np.float64(0.1), "found": np.True_, "life": np.inf, "k": np.arange(2)})
    glued, plain = zip(*(bundle.values() for bundle in shown), strict=True)
    assert list(map(literal_eval, glued)) == [AWKWARD, "1.50"]
    assert plain == (f"name: {AWKWARD}", "share: 1.50")  # for JupyterLab
    verdict = {"limit": 0.1, "found": True, "life": None, "k": [0, 1]}
    assert report(tmp_path)["findings"] == {"name": AWKWARD, "share": "1.50", "verdict": verdict}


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
    Page("one", given).table("t", frame, columns, caption="<i>")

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
    Page("one", given).table("t", frame, {"kind": ("", "group"), "value": ("Value", "d")})
    cells = re.findall(r">([^<]+)</t[hd]>", shown[0]["text/html"])
    assert cells == ["Value", "&lt;a&gt;", "1", "2", "b", "3"]


def test_a_figure_is_exported_and_shown_small_on_white(given, shown, tmp_path):
    figure = Figure(figsize=(8, 4))
    figure.subplots().plot(np.random.default_rng(0).normal(size=(489, 2)).cumsum(axis=0))
    Page("one", given).figure("f", figure)
    png = base64.b64decode(shown[0]["image/png"])
    assert len(png) < 45_000
    assert Image.open(io.BytesIO(png)).convert("RGB").getpixel((0, 0)) == (255, 255, 255)
    assert (tmp_path / "out" / "figures" / "f.pdf").read_bytes().startswith(b"%PDF")
    assert Image.open(tmp_path / "out" / "figures" / "f.png").size == (1280, 640)


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_notice_in_place_of_a_figure_raises_no_warning(given, shown):
    with pyplot.rc_context():
        figures.use_style()
        Page("one", given).figure("f", figures.plot_out_of_sample(pd.DataFrame()))
    assert shown[0]["text/plain"] == "<f>"


def test_a_table_that_is_only_exported_gives_nbval_its_numbers(given, shown):
    frame = pd.DataFrame({"name": "a", "value": np.linspace(1, 2, 100)})
    moved = frame.assign(value=frame["value"].mask(frame.index == 50, 3))
    for each in (frame, frame.assign(value=frame["value"] * (1 + 1e-7)), moved):
        Page("one", given).table("t", each)
    plain, rounding, changed = (bundle["text/plain"] for bundle in shown)
    assert plain == rounding != changed


def test_the_saved_forecast_is_the_helpers(given, shown):
    page = Page("one", given | {"data_path": write_series(Path(given["data_path"]), 72), "draws": 200})
    wanted = analysis.tail_table(page.series, analysis.favoured_fit(page.series, draws=200))
    for tails, past in (page.forecast(), page.forecast()):
        pd.testing.assert_frame_equal(tails, wanted)
        assert set(past["scale"]) == {1, 12} and past.attrs["refit_months"] == 12


def test_the_saved_verdict_serves_a_run_with_other_priors(given, monkeypatch):
    answer = Page("one", given).verdict()
    other = Page("one", given | {"priors": {"phi": [5, 5]}})
    assert other.forecast_priors != Page("one", given).forecast_priors
    monkeypatch.setattr(analysis, "verdict", lambda *_, **__: pytest.fail("It was computed again."))
    assert other.verdict() == answer
