"""A book owns its folder: git ignores all of it, and a build replaces only what an earlier one wrote."""

import errno
import hashlib
import json
import os
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from coarse_defaults.base import InputError, writing_to
from coarse_defaults.read.columns import listing
from coarse_defaults.read.data import READ_OPTIONS

from .execute import BuildError

STATE = ".coarse-defaults"  # marks a book, and holds its lock, its work folder and the list of its files
_PARTS = ("html/", "tables/", "figures/", "notebooks/", "results.json")
SAVED_FITS = "[0-9a-f]" * 32 + ".*"


def git_ignore(folder: Path, rule: str = "*") -> Path:
    """Make the folder if need be, and have git ignore these files in it, or all of a new one."""
    file = folder / ".gitignore"
    with writing_to(folder):
        if not folder.exists():
            folder.mkdir(parents=True, exist_ok=True)
            rule = "*"
        rules = file.read_bytes().split() if file.exists() else []
        if rule and rules[-1:] != [b"*"] and rule.encode() not in rules:
            with file.open("a", encoding="utf-8") as text:
                text.write(f"\n/.gitignore\n{rule}\n")
    return folder


@contextmanager
def naming_the_folder(out: Path) -> Iterator[None]:
    """`writing_to` for a whole build, which uses other folders too."""
    try:
        yield
    except OSError as error:
        place = out
        whole = out.absolute()
        if isinstance(error.filename, str | Path):
            file = Path(error.filename).absolute()
            place = out if file.is_relative_to(whole) or file in whole.parents else file
        elif error.errno == errno.ENOSPC:  # a write that fails names no file
            folders = [each for each in (out, Path(tempfile.gettempdir()), Path.home()) if each.exists()]
            place = min(folders, key=lambda each: shutil.disk_usage(each).free)
        with writing_to(place):
            raise


@contextmanager
def work_folder(out: Path) -> Iterator[Path]:
    """An empty folder inside `out`: private results stay there, and moving them into place is a rename."""
    if out.is_file():
        raise InputError(f"{out} is a file. Name a folder with --out.")
    held = sorted(path.name for path in out.glob("*") if path.name != ".DS_Store")
    if ".git" in held or (held and STATE not in held):
        raise InputError(
            f"{out} holds {listing(held, 3)}, and is not a book's own folder.\nGit will ignore all "
            "of that, so name a new or empty one with --out."
        )
    work = out.absolute() / STATE / "work"
    work.parent.mkdir(parents=True, exist_ok=True)
    try:
        lock = FileLock(work.with_name("lock")).acquire(timeout=0)
    except Timeout:
        raise InputError(
            f"Another build is writing to {out}. Wait for it, or choose another --out."
        ) from None
    with lock:
        git_ignore(out)
        shutil.rmtree(work, ignore_errors=True)  # left by a build that was killed
        work.mkdir()
        try:
            yield work
        finally:
            shutil.rmtree(work, ignore_errors=True)


def _files(folder: Path) -> set[str]:
    """All that lie in it, and not through a link."""
    walk = os.walk(folder)
    return {Path(parent, name).relative_to(folder).as_posix() for parent, _, names in walk for name in names}


def _note_written(out: Path, names: set[str]) -> None:
    draft = out / STATE / "files.draft"
    draft.write_text(json.dumps(sorted(names), indent=0), encoding="utf-8")
    draft.replace(draft.with_suffix(".json"))


def publish(finished: Path, out: Path) -> None:
    """Replace the last build's files in `out` with those in `finished`: all of them, or none."""
    record = out / STATE / "files.json"  # without it, an outdated table could not be told from the user's own
    try:
        old = _files(out).intersection(json.loads(record.read_bytes()) if record.exists() else [])
    except (ValueError, TypeError):
        raise InputError(f"{record} is damaged. Choose another folder with --out.") from None
    old = {name for name in old if name.startswith(_PARTS)}
    new = _files(finished)
    for name in sorted(new - old):
        if os.path.lexists(out / name):
            raise InputError(
                f"{out / name} is in the way, and no build wrote it. Move it, and run this again."
            )
    aside = finished.with_name(f"{finished.name}.replaced")
    moves = [(out / name, aside / name) for name in sorted(old)]
    moves += [(finished / name, out / name) for name in sorted(new)]
    _note_written(out, old | new)  # first, so that a build killed while moving can be run again
    begun = []
    try:
        for source, target in moves:
            target.parent.mkdir(parents=True, exist_ok=True)
            begun.append((source, target))  # first, since a stop can come between the two
            source.replace(target)
    except (OSError, KeyboardInterrupt) as error:
        for before, after in reversed(begun):
            if not before.exists():
                after.replace(before)
        _note_written(out, old)
        if isinstance(error, KeyboardInterrupt):
            raise
        stuck = source if source.is_relative_to(out) and not source.is_relative_to(finished) else target
        raise BuildError(
            f"{stuck} cannot be replaced: {error.strerror}. Is it open in another program?"
        ) from None
    _note_written(out, new)


def _data_identity(description: Mapping[str, Any]) -> str:
    """A hash of which counts and covariates a run reads, from what results.json says of it."""
    chosen = description["settings"]
    read = [description["input"]["sha256"], chosen.get("covariates", [])]
    read += map(chosen.get, [*READ_OPTIONS, "sum_segments"])
    read += chosen.get("covariate_files") or [chosen.get("covariate_file")]
    return hashlib.sha256(json.dumps(read).encode()).hexdigest()


@contextmanager
def dropping_other_fits(out: Path, description: Mapping[str, Any]) -> Iterator[None]:
    """After a build of this run, delete the saved fits that follow other data's counts."""
    record = out / STATE / "unfinished.txt"  # the data of stopped builds, whose fits are there too
    identity = _data_identity(description)
    seen = set(record.read_text("utf-8", "replace").split()) if record.is_file() else set()
    with suppress(OSError, ValueError, LookupError):
        seen.add(_data_identity(json.loads((out / "results.json").read_bytes())))
    record.write_text("\n".join(seen | {identity}), encoding="utf-8")
    started = record.stat().st_mtime  # by the file system's own clock
    yield
    for path in (out / "fits").glob(SAVED_FITS) if seen - {identity} else []:
        if path.stat().st_mtime < started:  # no page has used it
            path.unlink()
    record.unlink()
