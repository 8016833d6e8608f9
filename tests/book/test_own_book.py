"""Confidential data under papermill and nbval: nothing is ignored, and nothing is left behind."""

import errno
import os
import re
import shutil
import subprocess
import sys

import matplotlib
import pandas as pd
import papermill
import pytest
from minibook import AWKWARD, ROOT, build_book, cell, page_of, write_series, write_sources
from nbformat.v4 import new_code_cell, new_notebook
from papermill.translators import translate_parameters

from coarse_defaults.base import InputError
from coarse_defaults.build.execute import BuildError, execute, read_notebook
from coarse_defaults.model.latent import simulate
from helpers.book import open_page

NBVAL = [sys.executable, "-m", "pytest", "--nbval", "--nbval-current-env", "-p", "no:cacheprovider"]
TABLE = cell("fit = page.fit('binomial', 12)") + cell("""from helpers import analysis

scaling = analysis.variance_scaling(page.series, page.scales)
page.table("scaling", scaling, {"scale": ("k", "d"), "variance": ("Variance", ".3g")})""")


def run_chapter(folder, cells, given):
    cells = [new_code_cell("data_path = None", metadata={"tags": ["parameters"]}), *map(new_code_cell, cells)]
    options = {"kernel_name": "python3", "language": "python", "cwd": folder, "progress_bar": False}
    return papermill.execute_notebook(new_notebook(cells=cells), folder / "one.ipynb", given, **options)


def nbval(folder, **env):
    return subprocess.run(NBVAL, cwd=folder, env=os.environ | env, capture_output=True, text=True)


def test_a_parameter_in_any_cell_counts_under_papermill_and_under_plain_nbval(tmp_path):
    write_series(tmp_path / "a.csv")
    opening = "from helpers import book\n\npage = book.open_page('one', globals())"
    cells = ["skip = ['2001-01']", opening, "print(page.seed, (page.series['obligors'] == 0).sum())", opening]
    assert (
        run_chapter(tmp_path, cells, {"data_path": "a.csv", "seed": 3}).cells[-2].outputs[0].text == "3 1\n"
    )
    done = nbval(tmp_path)
    assert done.returncode == 0, done.stdout
    given = {"data_path": "a.csv", "colour": "red"}
    with pytest.raises(InputError, match="Unknown parameter colour"):
        open_page("one", given | {"In": [translate_parameters("python3", "python", given)]})


@pytest.fixture(scope="module")
def own_book(tmp_path_factory):
    folder = tmp_path_factory.mktemp("own")
    yearly = [folder / name / "yearly.csv" for name in "ab"]
    for length, file in enumerate(yearly, 8):
        file.parent.mkdir()
        write_series(file, length, months=12)
    given = {"data_path": write_series(folder / "a.csv"), "annual_paths": yearly, "draws": 400}
    build_book(given, folder / "book", sources=write_sources(folder / "sources", one=TABLE))
    return folder


def test_a_book_passes_until_a_count_a_parameter_or_a_helper_changes(own_book, tmp_path):
    text = (own_book / "book" / "html" / "_sources" / "notebooks" / "one.ipynb").read_text("utf-8")
    for name in ("same", "count", "parameter", "bare"):
        (tmp_path / name / "2").mkdir(parents=True)
        edited = text.replace('"draws = 400\\n', '"draws = 401\\n', 1) if name == "parameter" else text
        (tmp_path / name / "one.ipynb").write_text(edited, "utf-8")
        if name != "bare":
            counts = (own_book / "a.csv").read_text()
            (tmp_path / name / "a.csv").write_text(counts.replace(",1000,", ",1001,", name == "count"))
            shutil.copy(own_book / "a" / "yearly.csv", tmp_path / name)
            shutil.copy(own_book / "b" / "yearly.csv", tmp_path / name / "2")
    said = nbval(tmp_path).stdout
    assert set(re.findall(r"^FAILED (\w+)", said, re.M)) == {"count", "parameter", "bare"}, said
    assert f"Copy or link a.csv, yearly.csv, {os.path.join('2', 'yearly.csv')} into" in said
    assert re.search(r"- .*draws = 401", said)

    # The run above has saved a fit, which must not serve other code.
    saved = set((tmp_path / "same").glob("_build/fits/*.npz"))
    shutil.copy(own_book / "book" / "notebooks" / "pytest.ini", tmp_path / "same")
    source = shutil.copytree(ROOT / "src", tmp_path / "src")
    blocks = source / "coarse_defaults" / "blocks.py"
    code = blocks.read_text("utf-8")
    blocks.write_text(
        code + "\n_plain = blocks\nblocks = lambda *given, **more: _plain(*given, **more)[1:]\n"
    )
    said = nbval(tmp_path / "same", PYTHONPATH=str(source)).stdout
    assert re.search(r"^\s+[-+] 12 \| \d", said, re.M) and "<td" not in said, said
    assert len(set((tmp_path / "same").glob("_build/fits/*.npz")) - saved) == len(saved) == 1


def test_nothing_is_left_in_the_installation_the_home_or_the_temporary_folder(tmp_path, monkeypatch):
    """The engine's compiled code and the list of fonts come from no data. test_maintaining covers NUTS."""
    home, scratch, work = (tmp_path / name for name in ("home", "scratch", "work"))
    for folder in (home, scratch, work):
        folder.mkdir()
    installation = tmp_path / "installation"
    for folder in ("src", "book", "notebooks", "data"):
        shutil.copytree(ROOT / folder, installation / folder)
    shutil.copy(ROOT / "_config.yml", installation)
    sources = write_sources(tmp_path / "sources", one=TABLE)
    monkeypatch.chdir(work)
    for name, value in {"HOME": home, "TMPDIR": scratch, "PYTHONPATH": installation / "src"}.items():
        monkeypatch.setenv(name, str(value))
    monkeypatch.setenv("MPLCONFIGDIR", matplotlib.get_cachedir())
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)

    def files():
        found = [file for folder in (installation, home, scratch) for file in folder.rglob("*")]
        return {file for file in found if file.is_file() and "__pycache__" not in file.parts}

    before = files()
    series = {name: simulate(60, 1000, -2.5, 0.9, 0.1, seed=seed) for seed, name in enumerate("ab")}
    pd.concat(series, names=["segment"]).to_csv("a.csv")
    (work / "loans.csv").write_text("start,end,default\n2019-06-14,,2020-03-09\n")
    fit = "from helpers import book\n\nbook.open_page('one', globals()).fit('binomial', 12);"
    run_chapter(
        work, [fit, "output_dir = 'chapter'", fit], {"data_path": "a.csv", "segment": "a", "draws": 200}
    )
    commands = [
        "check a.csv --segment a",
        "counts loans.csv --start 2020-01 --end 2020-03",
        "fit a.csv --segment a --scale 12 --draws 200",
        "verdict a.csv --segment a --draws 200 --calendar off",
        "forecast a.csv --segment a --horizon 3 --calendar off",
        "segments a.csv --draws 200 --calendar off --jobs 2 --out segments",
        "book a.csv --segment a --draws 200 --out book",
    ]
    script = (
        "import functools, pathlib, coarse_defaults.build.book as book, coarse_defaults.cli as cli\n"
        f"book.build = functools.partial(book.build, sources=pathlib.Path({str(sources)!r}))\n"
        f"assert not any(cli.main(line.split()) for line in {commands})"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
    assert files() == before
    for folder in ("chapter", "_build", "segments", "book"):
        assert list(work.glob(f"{folder}/fits/*.npz"))


def test_a_cache_that_cannot_be_written_is_named_in_a_sentence(tmp_path, warm_kernels):
    # Permissions do not stop root, but a file in a folder's place does.
    (tmp_path / "file").touch()
    given = {"data_path": write_series(tmp_path / "a.csv")}
    with pytest.raises(InputError, match=r"^Cannot write to .*file.fits: .*\.$"):
        build_book(given | {"cache_dir": tmp_path / "file" / "fits"}, tmp_path / "out")
    lost = cell("import shutil\nshutil.rmtree(page.cache)\npage.cache.touch()\npage.fit('binomial');")
    with pytest.raises(BuildError, match=r"^The notebook one stopped\. Cannot write to .*\.$"):
        build_book(given, tmp_path / "out", sources=write_sources(tmp_path / "sources", one=lost))


@pytest.mark.parametrize("writer", ["numpy.savez", "pathlib.Path.write_bytes"])
def test_a_full_disk_is_named_in_a_sentence(tmp_path, monkeypatch, writer):
    def full(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    given = {"data_path": write_series(tmp_path / "a.csv"), "output_dir": tmp_path / "out"}
    monkeypatch.setattr(writer, full)
    with pytest.raises(InputError, match=r"^Cannot write to .*out.*: No space left on device\.$"):
        page_of(given).fit("binomial", 12)


@pytest.mark.filterwarnings("error::UserWarning")  # nbval would find a warning among the outputs
def test_pdfs_have_no_type_3_font_and_a_missing_letter_is_said_on_the_page(tmp_path):
    from matplotlib import pyplot

    page = open_page("one", {"data_path": write_series(tmp_path / "a.csv"), "output_dir": tmp_path})
    figure, axes = pyplot.subplots()
    axes.set(yscale="log", title="\N{GREEK SMALL LETTER RHO} 東京")
    page.figure("one", figure)
    pdf = (tmp_path / "figures" / "one.pdf").read_bytes()
    assert b"/CIDFontType2" in pdf and b"/Type3" not in pdf
    assert "show as boxes" in (tmp_path / "pages" / "one.json").read_text("utf-8")


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="there is no pdflatex on PATH")
def test_the_papers_tables_compile_within_the_page_and_names_stay_text(tmp_path, warm_kernels):
    name = f"{AWKWARD} \\input{{x}} #_^~& Łódź ąðþ« Москва 東京".replace("\\", "\\" * (os.name != "nt"))
    given = {
        "data_path": str(write_series(tmp_path / f"{name}.csv")),
        "annual_paths": [str(write_series(tmp_path / "a_&_b.csv", 9, months=12))],
        "scales": [1, 12],
        "draws": 100,
        "output_dir": str(tmp_path),
    }
    chapters = ["aggregation", "diagnostics", "direct-details", "renormalized-details"]
    execute({each: read_notebook(ROOT / "notebooks" / f"{each}.md") for each in chapters}, given, {}, 1)
    tables = [f"tables/table{number}.tex" for number in range(1, 5)]
    body = "".join(rf"\input{{{table}}}" for table in tables)
    preamble = r"\documentclass{article}\setlength{\textwidth}{16cm}"
    (tmp_path / "all.tex").write_text(rf"{preamble}\begin{{document}}{body}\end{{document}}")
    command = ["pdflatex", "-interaction=nonstopmode", "all.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0 and "Overfull" not in done.stdout, done.stdout
    layouts = [re.search(r"tabular\}\{(\w+)", (tmp_path / table).read_text("utf-8"))[1] for table in tables]
    assert list(map(len, layouts)) == [10, 7, 8, 8]  # as in the paper


def test_a_results_chart_leaves_jupyter_showing_later_ones(tmp_path):
    write_series(tmp_path / "a.csv")
    cells = ["import coarse_defaults as cd\n\ncd.read_series('a.csv').plot();"]
    cells += ["from matplotlib import pyplot\n\npyplot.plot([1, 2]);"]
    for shown in run_chapter(tmp_path, cells, {}).cells[-2:]:
        assert sum("image/png" in output.get("data", {}) for output in shown.outputs) == 1
