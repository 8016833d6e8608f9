"""The build, on books of one or two short notebooks."""

import errno
import hashlib
import json
import os
import runpy
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import jupytext
import nbformat
import numpy as np
import pandas as pd
import papermill
import psutil
import pytest
from filelock import FileLock
from minibook import AWKWARD, ROOT, build_book, cell, notebook, write_series, write_sources

from coarse_defaults.base import InputError
from coarse_defaults.build import book as building
from coarse_defaults.build.book import _read, render
from coarse_defaults.build.execute import BuildError, cells_of, execute, read_notebook
from coarse_defaults.build.extension import _edit_notebook
from coarse_defaults.build.folder import STATE, naming_the_folder, publish
from coarse_defaults.build.kernel import new_kernel
from coarse_defaults.fitting.store import load

refresh = runpy.run_path(str(ROOT / "book" / "write_references.py"))["refresh"]

FIT = cell("fit = page.fit('binomial', 12)", "tags: [remove-cell]")
REPORT = cell(
    "import sys\nimport warnings\n\nfrom matplotlib import pyplot\n\n"
    "warnings.warn('from a library')\n"
    "page.record('defaults', page.series['defaults'].sum())\n"
    "page.record('python', sys.version)\n"
    "page.table('counts', page.series)\n"
    "page.warn('beside a figure')\n"
    "page.figure('line', pyplot.figure())",
    "mystnb: {figure: {caption: A line, name: fig-line}}",
)


def files_in(folder):
    files = [path for path in folder.rglob("*") if path.is_file()]
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def write_files(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    return folder


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    """One private book, built in a git repository by a user whose own kernel and settings are broken."""
    home = tmp_path_factory.mktemp("private-folder")
    subprocess.run(["git", "init", "-q", home], check=True)
    spec = json.dumps({"argv": ["no-such-python"], "display_name": "Other", "language": "python"})
    start_up = "ipython/profile_default/startup/exit.py"
    write_files(home, {"jupyter/kernels/python3/kernel.json": spec, start_up: "import os; os._exit(1)"})
    (home / "rc").write_text("text.usetex: True\nsavefig.bbox: tight\n")
    front = "No page links to the segments."
    sources = write_sources(home / "sources", front, one=FIT + REPORT, segments=cell("1 / 0"))
    parameters = {
        "data_path": str(write_series(home / f"{AWKWARD}.csv")),
        "annual_paths": [str(write_series(home / "yearly.csv", 9, months=12))],
        "draws": 100,
        "cache_dir": str(home / "shared fits"),
    }
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("JUPYTER_PATH", str(home / "jupyter"))
        patch.setenv("IPYTHONDIR", str(home / "ipython"))
        patch.setenv("PYTHONSTARTUP", str(home / start_up))
        patch.setenv("MATPLOTLIBRC", str(home / "rc"))
        build_book(parameters, home / AWKWARD, sources)
    return home / AWKWARD


def test_a_book_holds_what_the_interface_names(built):
    files = files_in(built)
    wanted = {
        "html/index.html",
        "tables/counts.csv",
        "figures/line.png",
        "figures/line.pdf",
        "notebooks/one.ipynb",
    }
    assert wanted <= files.keys()
    results, data = json.loads(files["results.json"]), built.parent / f"{AWKWARD}.csv"
    assert results["format"] == 1
    assert results["input"]["name"] == data.name
    assert results["input"]["sha256"] == hashlib.sha256(data.read_bytes()).hexdigest()
    assert results["settings"]["draws"] == 100
    assert results["findings"] == {"defaults": 269, "python": sys.version}
    assert len(results["tables"]["counts"]) == 72
    assert f"numpy {results['versions']['numpy']}" in files["html/book/index.html"].decode()


def test_warnings_reach_the_page_from_hidden_cells_and_from_figures(built):
    warnings = json.loads((built / "results.json").read_bytes())["warnings"]
    page = (built / "html" / "notebooks" / "one.html").read_text(encoding="utf-8")
    assert "effective draws" in warnings[0]
    assert page.count('class="admonition warning"') == len(warnings)
    assert page.count("<figure") == 1


def test_a_private_book_holds_no_path_and_no_demo(built):
    files = files_in(built)
    for text in (built.parent.name, sys.prefix, str(ROOT), "ipykernel_", "synthetic"):
        assert [name for name, content in files.items() if text.encode() in content] == []
    assert "html/notebooks/segments.html" not in files


def test_git_ignores_the_results_and_the_fits(built):
    status = ["git", "status", "--porcelain", "--untracked-files=all", "--", "."]
    for folder in (built, built.parent / "shared fits"):
        assert len(files_in(folder)) > 1
        assert subprocess.run(status, cwd=folder, capture_output=True, check=True).stdout == b""


def test_a_kernel_that_is_killed_between_two_notebooks_is_not_waited_for():
    with new_kernel() as kernel:
        notebook = nbformat.v4.new_notebook()
        papermill.execute_notebook(notebook, None, kernel_name="python3", language="python", km=kernel)
        kernel.kill()
        kernel.forget()
        assert kernel.provisioner.process.poll() is not None


def test_a_failure_names_the_cell_and_keeps_the_book_and_the_fits(built, tmp_path, warm_kernels):
    out = shutil.copytree(built, tmp_path / "out")
    before = files_in(out)
    sources = write_sources(tmp_path / "sources", one=FIT + cell("ratio = 1 / 0"))
    with pytest.raises(
        BuildError, match=r"notebook one failed in cell 5:\s+ratio = 1 / 0\s+ZeroDivisionError"
    ):
        build_book({"data_path": write_series(tmp_path / "other.csv")}, out, sources)
    after = files_in(out)
    del after[f"{STATE}/unfinished.txt"]  # which says whose fits are there
    assert {name: content for name, content in after.items() if not name.startswith("fits/")} == before
    assert after.keys() - before.keys() - {"fits/.gitignore"}


@pytest.mark.skipif(os.name != "posix", reason="sends the signal of Ctrl-C")
def test_an_interrupted_build_stops_its_kernel_and_resumes(tmp_path, unrendered, warm_kernels):
    flag, data, out = tmp_path / "pid", write_series(tmp_path / "a.csv"), tmp_path / "out"
    wait = f"import os, time\nprint(os.getpid(), file=open({str(flag)!r}, 'w'), flush=True)\ntime.sleep(600)"
    sources = write_sources(tmp_path / "sources", one=FIT + cell(wait))
    script = (
        "import signal, sys; from pathlib import Path; from coarse_defaults.build.book import build\n"
        "from coarse_defaults.settings import Settings\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "build(Settings.of({'data_path': sys.argv[1], 'output_dir': sys.argv[2]}), Path(sys.argv[3]))"
    )
    with subprocess.Popen([sys.executable, "-c", script, data, out, sources]) as process:
        while process.poll() is None and not (flag.exists() and flag.read_text()):
            time.sleep(0.1)
        process.send_signal(signal.SIGINT)
    assert not psutil.pid_exists(int(flag.read_text()))
    assert not (out / "html").exists()

    no_fitting = cell(
        "from unittest.mock import patch\n\n"
        "with patch('coarse_defaults.fitting.sampling._run_exact', lambda *_: 1 / 0):\n    "
        "page.fit('binomial', 12)"
    )
    assert build_book({"data_path": data}, out, sources=write_sources(sources, one=no_fitting)).is_file()


def test_a_kernel_serves_several_notebooks_and_forgets_each(tmp_path, warm_kernels):
    imports = "import os, warnings\nimport matplotlib.pyplot as plt, numpy as np, pandas as pd, seaborn\n"
    body = cell(
        f"{imports}assert 'left' not in globals() and len(In) == 5\nleft = os.getpid()\n"
        "print(left, os.getcwd(), np.arange(9) / 7, np.geterr(), plt.get_fignums(), plt.get_backend())\n"
        "print(page.series / 7)\nwarnings.warn('harmless')\npage.table('t', page.series / 7)\n"
        "page.figure('f', page.series.plot().figure)\nplt.plot([1, 2]);"
    )
    meddling = cell(
        f"{imports}seaborn.set_theme('poster')\nplt.switch_backend('pdf')\nplt.figure()\n"
        "plt.rcParams.update({'savefig.bbox': 'tight', 'timezone': 'Asia/Tokyo'})\n"
        "np.set_printoptions(precision=1, legacy='1.13', formatter={'float': hex})\nnp.seterr(all='raise')\n"
        "pd.set_option('display.precision', 1, 'display.max_rows', 4)\n"
        "warnings.simplefilter('error', UserWarning)\nos.chdir('..')"
    )
    folder = write_sources(tmp_path, one=body, mine=meddling, two=body) / "notebooks"
    notebooks = {name: read_notebook(folder / f"{name}.md") for name in ("one", "mine", "two")}
    one, _, two = execute(notebooks, {"output_dir": str(tmp_path / "out")}, {}, jobs=1).values()
    assert one.cells[-1].outputs == two.cells[-1].outputs
    assert sum("image/png" in output.get("data", {}) for output in one.cells[-1].outputs) == 2


def test_a_sphinx_warning_fails_the_rendering(tmp_path):
    sources = write_sources(tmp_path / "sources", "{ref}`no-such-label`")
    (sources / "_toc.yml").write_text("format: jb-book\nroot: book/index\n")
    with pytest.raises(BuildError, match="no-such-label"):
        render(sources, tmp_path)


def test_a_notebook_that_ran_on_other_settings_fails_the_build(tmp_path, warm_kernels):
    other = cell("book.open_page('one', {'data_path': data_path, 'output_dir': output_dir, 'seed': 9});")
    sources = write_sources(tmp_path / "sources", one=other)
    with pytest.raises(BuildError, match="ran on other data or settings"):
        build_book({"data_path": write_series(tmp_path / "a.csv")}, tmp_path / "out", sources)


def test_a_lost_tag_is_an_error_in_a_build_and_under_bare_papermill(tmp_path):
    twin = write_sources(tmp_path, one="") / "notebooks" / "one.md"
    twin.write_text(notebook("one").replace("parameters, ", ""))
    data = write_series(tmp_path / "a.csv")
    with pytest.raises(BuildError, match="no cell tagged `parameters`"):
        build_book({"data_path": data}, tmp_path / "out", sources=tmp_path)

    jupytext.write(jupytext.read(twin), tmp_path / "in.ipynb")
    command = [sys.executable, "-m", "papermill", "in.ipynb", "out.ipynb", "-p", "data_path", data]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode
    assert "papermill set data_path, but a later cell changed it" in done.stderr


def test_publishing_replaces_only_its_own_files(tmp_path):
    foreign = {"notes.txt": "mine", "html/mine.html": "mine", "tables/mine.csv": "mine", ".gitignore": "mine"}
    out = write_files(tmp_path / "out", foreign)
    (out / STATE).mkdir()
    publish(write_files(tmp_path / "first", {"html/a.html": "1", "tables/stale.csv": "1"}), out)
    publish(write_files(tmp_path / "second", {"html/a.html": "2"}), out)
    with pytest.raises(InputError, match=r"mine\.csv is in the way"):
        publish(write_files(tmp_path / "third", {"html/a.html": "3", "tables/mine.csv": "3"}), out)
    left = {name: content.decode() for name, content in files_in(out).items() if STATE not in name}
    assert left == foreign | {"html/a.html": "2"}


def git_sees(folder):
    subprocess.run(["git", "init", "-q", folder], check=True)
    return set(
        subprocess.check_output(
            ["git", "ls-files", "-oz", "--exclude-standard"], cwd=folder, text=True
        ).split("\0")
    ) - {""}


@pytest.fixture
def unrendered(monkeypatch):
    """For a build whose pages nobody opens. Sphinx takes half its time."""
    monkeypatch.setattr(building, "render", lambda _, work: write_files(work / "html", {"index.html": ""}))


def test_git_ignores_the_whole_folder_and_a_rebuild_keeps_the_users_files(tmp_path, unrendered, warm_kernels):
    out = tmp_path / "project" / "report [v2]"
    out.mkdir(parents=True)
    sources, data = write_sources(tmp_path / "sources", one=FIT + REPORT), write_series(tmp_path / "a.csv")
    build_book({"data_path": data, "draws": 100}, out, sources)
    mine = {
        name: "mine" for name in ("notebooks/portfolio.xlsx", "tables/mine.csv", "fits/mine.npz", "a.txt")
    }
    write_files(out, mine)
    assert git_sees(out.parent) == set()

    # Other data in the same folder leaves none of the first data's fits, and other settings leave them all.
    first = set(out.glob("fits/*.npz"))
    build_book({"data_path": data, "draws": 101}, out, sources)
    assert first < set(out.glob("fits/*.npz"))
    build_book({"data_path": data, "end": "2005-06"}, out, write_sources(sources, one=FIT))
    assert set(out.glob("fits/*.npz")) & first == {out / "fits" / "mine.npz"}
    assert len(set(out.glob("fits/*.npz"))) == 2
    assert not (out / "tables" / "counts.csv").exists()
    assert all((out / name).read_text() == "mine" for name in mine)


def test_a_change_to_any_covariate_file_drops_the_old_datas_fits(tmp_path, unrendered, warm_kernels):
    def write(name, seed):
        dates = pd.period_range("2000-01", periods=72, freq="M", name="date")
        pd.DataFrame({name: np.random.default_rng(seed).normal(size=72)}, dates).to_csv(
            tmp_path / f"{name}.csv"
        )
        return tmp_path / f"{name}.csv"

    sources = write_sources(
        tmp_path / "sources", one=cell("page.fit('binomial', covariates=page.covariates);")
    )
    given = {"data_path": write_series(tmp_path / "a.csv"), "draws": 100, "covariates": ["u", "v"]}
    saved = []
    for seed in (1, 2):
        build_book(given | {"covariate_file": [write("u", 0), write("v", seed)]}, tmp_path / "out", sources)
        saved += tmp_path.glob("out/fits/*.npz")
    assert len(saved) == len(set(saved)) == 2 and not saved[0].exists()


def test_what_a_release_stored_opens_whole_and_outlives_a_rebuild(tmp_path, unrendered, warm_kernels):
    """book.zip is a book of one chapter on counts.csv, as commit 3281082 wrote it."""
    out = tmp_path / "project" / "out"
    shutil.unpack_archive(ROOT / "tests" / "released" / "book.zip", out)
    results = json.loads((out / "results.json").read_bytes())
    vasicek = results["tables"]["direct"][1]
    assert (results["format"], results["settings"]["draws"], vasicek["model"]) == (1, 200, "vasicek")
    assert vasicek["residual_median"] == pytest.approx(0.085207, abs=1e-6)
    fits = {path: load(path) for path in out.glob("fits/*.npz")}
    assert [(each["format"], each["probit"].shape) for each in fits.values()] == [(1, (1, 200, 6))] * 3
    assert pytest.approx(0.085207, abs=1e-6) in [np.median(each["thetas"][..., 3]) for each in fits.values()]

    given = {"data_path": ROOT / "tests" / "released" / "counts.csv"}
    build_book(given, out, write_sources(tmp_path / "sources", one=""))
    assert all(path.exists() for path in fits) and not (out / "tables" / "direct.csv").exists()
    assert results.keys() <= json.loads((out / "results.json").read_bytes()).keys()
    assert git_sees(out.parent) == set()


def test_a_shared_list_of_files_reaches_nothing_outside_the_book(tmp_path):
    mine = {"mine.txt": "mine", "out/notes.txt": "mine", "elsewhere/a.csv": "mine"}
    listed = [
        "../mine.txt",
        "html/../../mine.txt",
        str(tmp_path / "mine.txt"),
        "notes.txt",
        "tables/a.csv",
        7,
    ]
    out = write_files(tmp_path, mine | {f"out/{STATE}/files.json": json.dumps(listed)}) / "out"
    (out / "tables").symlink_to(tmp_path / "elsewhere")
    publish(write_files(tmp_path / "new", {"html/a.html": "1"}), out)
    assert all((tmp_path / name).read_text() == "mine" for name in mine)


@pytest.mark.parametrize("failing", range(5))
def test_a_move_that_fails_part_way_leaves_the_old_book_whole(tmp_path, monkeypatch, failing):
    (out := tmp_path / "out").joinpath(STATE).mkdir(parents=True)
    publish(write_files(tmp_path / "old", {"html/a.html": "1", "tables/t.csv": "1"}), out)
    before, replace, moves = files_in(out), Path.replace, iter(range(99))

    def locked(source, target):
        if source.suffix != ".draft" and next(moves) == failing:
            raise PermissionError(13, "Permission denied")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", locked)
    with pytest.raises(BuildError, match="open in another program"):
        publish(
            write_files(tmp_path / "new", {"html/a.html": "2", "html/b.html": "2", "tables/t.csv": "2"}), out
        )
    assert files_in(out) == before


@pytest.mark.parametrize(
    "name", ["results.json", "html/index.html", "portfolio.xlsx", ".git/HEAD", ".gitignore"]
)
def test_a_folder_that_holds_other_things_is_refused_before_anything_runs(tmp_path, name):
    out = write_files(tmp_path / "out", {name: "mine"})
    sources = write_sources(tmp_path / "sources", one=cell("1 / 0"))
    with pytest.raises(InputError, match="is not a book's own folder"):
        build_book({"data_path": write_series(tmp_path / "a.csv")}, out, sources)
    assert files_in(out) == {name: b"mine"}


def test_two_builds_cannot_share_a_folder(tmp_path):
    sources = write_sources(tmp_path / "sources", one="")
    with FileLock(tmp_path / "out" / STATE / "lock"), pytest.raises(InputError, match="Another build"):
        build_book({"data_path": write_series(tmp_path / "a.csv")}, tmp_path / "out", sources)


def test_the_newer_of_two_differing_twins_is_used(tmp_path, capsys):
    twin = write_sources(tmp_path, one=cell("'twin'")) / "notebooks" / "one.md"
    edited = jupytext.read(twin)
    edited.cells[-1].source = "'edited'"
    nbformat.write(edited, twin.with_suffix(".ipynb"))
    os.utime(twin, (0, 0))
    assert _read(tmp_path, "one").cells[-1].source == "'edited'"
    assert "using one.ipynb" in capsys.readouterr().err
    with pytest.raises(BuildError, match="was edited after"):
        refresh(twin.parent, [])
    os.utime(twin, (time.time() + 9,) * 2)
    assert _read(tmp_path, "one").cells[-1].source == "'twin'"


def test_references_are_the_same_each_time_and_render_as_the_demo(tmp_path, warm_kernels):
    folder = write_sources(tmp_path, one=cell("6 * 7"), two=cell("6 * 7")) / "notebooks"
    (folder / "two.md").write_bytes((folder / "one.md").read_bytes())
    refresh(folder, [])
    assert (folder / "one.ipynb").read_bytes() == (folder / "two.ipynb").read_bytes()
    executed = jupytext.read(folder / "one.ipynb")
    assert cells_of(executed) == cells_of(jupytext.read(folder / "one.md"))
    assert executed.cells[-1].outputs[0].data["text/plain"] == "42"
    assert "synthetic data" in (render(tmp_path, tmp_path) / "book" / "index.html").read_text(
        encoding="utf-8"
    )


def test_only_the_prose_loses_its_links_to_an_absent_chapter():
    link = "[the segments](segments.ipynb)"
    output = nbformat.v4.new_output("display_data", {"text/plain": link})
    cells = [nbformat.v4.new_markdown_cell(link), nbformat.v4.new_code_cell(link, outputs=[output])]
    source = [nbformat.writes(nbformat.v4.new_notebook(cells=cells))]
    env = SimpleNamespace(doc2path=lambda name: f"{name}.ipynb", found_docs={"notebooks/one"})
    _edit_notebook(SimpleNamespace(env=env), "notebooks/one", source)
    prose, code = nbformat.reads(source[0], 4).cells
    assert (prose.source, code.source, code.outputs) == ("the segments", link, [output])


def test_a_build_names_the_folder_that_failed(tmp_path, monkeypatch):
    out = tmp_path / "book"
    out.mkdir()
    monkeypatch.setattr(shutil, "disk_usage", lambda folder: SimpleNamespace(free=folder != Path.home()))
    for file, blamed in [(out / "a", out), (tmp_path / "b", tmp_path / "b"), (None, Path.home())]:
        with pytest.raises(InputError) as refusal, naming_the_folder(out):
            raise OSError(errno.ENOSPC, "Full", file)
        assert str(refusal.value) == f"Cannot write to {blamed}: Full."
