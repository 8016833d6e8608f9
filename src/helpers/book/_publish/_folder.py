"""Move a finished book into the user's folder, touching nothing that an earlier build did not write."""

import json
import os
import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path, PurePosixPath

from helpers import InputError
from helpers.book._private import git_ignore
from helpers.book._publish._execute import BuildError, say
from helpers.book._settings import Input

STATE = ".coarse-defaults"  # in the output folder: the lock, the work folder and the list of files written
FOLDERS = ("html", "tables", "figures", "notebooks")
# What the first release wrote. It hid whole folders, with the user's own files in them.
_OLD_RULES = "".join(f"/{name}\n" for name in (*FOLDERS, "results.json", STATE, ".gitignore"))


def refuse_overwriting(out: Path, names: Iterable[str]) -> None:
    """Refuse if something that is not ours stands where one of these files must go."""
    ours = _written(out)
    for name in names:
        blocking = [out / folder for folder in Path(name).parents if (out / folder).is_file()]
        if os.path.lexists(out / name) and (name not in ours or (out / name).is_dir()):
            blocking.append(out / name)
        if blocking:
            raise InputError(
                f"{blocking[0]} is in the way, and this command did not write it. "
                "Move it, or choose another folder with --out."
            )


def _hide_from_git(out: Path, names: set[str]) -> None:
    """Keep these files out of commits one by one, so that the user's own beside them stay visible."""
    with suppress(OSError):
        if (out / ".gitignore").read_text(encoding="utf-8", errors="replace") == _OLD_RULES:
            (out / ".gitignore").unlink()
    exposed = [] if git_ignore(out, ["results.json"]) else ["results.json"]
    for folder in FOLDERS:
        inside = sorted(name.removeprefix(f"{folder}/") for name in names if name.startswith(f"{folder}/"))
        if inside and not git_ignore(out / folder, inside):
            exposed.append(folder)
    if exposed:
        say(
            f"Warning: a .gitignore in {out} is not this command's, and was left alone. Git may not ignore "
            f"{', '.join(exposed)}."
        )


def publish(finished: Path, out: Path) -> None:
    """Replace the last build's files in `out` with those in `finished`: all of them, or none."""
    new = {path.relative_to(finished).as_posix() for path in finished.rglob("*") if path.is_file()}
    refuse_overwriting(out, sorted(new))
    old = _written(out)
    aside = finished.with_name(f"{finished.name}.replaced")
    moves = [(out / name, aside / name) for name in sorted(old) if (out / name).is_file()]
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


def drop_other_fits(out: Path, since: float) -> None:
    """Delete the saved fits that no page has used since this time. They follow other data's counts."""
    for path in (out / "fits").glob("*.npz"):
        if re.fullmatch(r"[0-9a-f]{32}", path.stem) and path.stat().st_mtime < since:
            path.unlink()


def holds_other_data(out: Path, identity: str, source: Input) -> bool:
    """Whether a build on other data has saved fits in `out`. From now on, one on this data has."""
    record = out / STATE / "data.txt"
    seen = set(record.read_text(encoding="utf-8", errors="replace").split()) if record.is_file() else set()
    with suppress(OSError, ValueError, KeyError, TypeError):  # the first release kept no such record
        if not seen and json.loads((out / "results.json").read_bytes())["input"] != source:
            seen.add("earlier")
    record.write_text("\n".join(seen | {identity}), encoding="utf-8")
    return bool(seen - {identity})


def _is_ours_to_write(out: Path, name: object) -> bool:
    """A list that came with a shared book may name any file at all."""
    if not isinstance(name, str) or re.search(r"[\\:\0]", name):
        return False
    parts = PurePosixPath(name).parts
    inside = name == "results.json" or (len(parts) > 1 and parts[0] in FOLDERS and ".." not in parts)
    return inside and (out / name).parent.resolve() == out.resolve().joinpath(*parts[:-1])  # through no link


def _written(out: Path) -> set[str]:
    listing = out / STATE / "files.json"
    try:
        names = list(json.loads(listing.read_bytes())) if listing.is_file() else []
    except (ValueError, TypeError):
        raise InputError(f"{listing} is damaged. Choose another folder with --out.") from None
    return {name for name in names if _is_ours_to_write(out, name)}


def _note_written(out: Path, names: set[str]) -> None:
    draft = out / STATE / "files.draft"
    draft.unlink(missing_ok=True)
    draft.write_text(json.dumps(sorted(names), indent=0), encoding="utf-8")
    draft.replace(draft.with_suffix(".json"))
    _hide_from_git(out, names)
