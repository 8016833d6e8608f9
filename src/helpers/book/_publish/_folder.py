"""Move a finished book into the user's folder, touching nothing that an earlier build did not write."""

import json
import os
from collections.abc import Iterable
from pathlib import Path

from helpers import InputError
from helpers.book._publish._execute import say

STATE = ".coarse-defaults"  # in the output folder: the lock, the work folder and the list of files written
FOLDERS = ("html", "tables", "figures", "notebooks")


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


def hide_from_git(out: Path) -> None:
    """Keep private results out of commits, and leave the user's other files in `out` visible."""
    rules = "".join(f"/{name}\n" for name in (*FOLDERS, "results.json", STATE, ".gitignore"))
    ignore = out / ".gitignore"
    if not os.path.lexists(ignore):
        ignore.write_text(rules, encoding="utf-8")
    elif rules not in ignore.read_text(encoding="utf-8", errors="replace"):
        say(f"Warning: {ignore} is not this command's, so it is left alone. Git may not ignore the results.")


def publish(finished: Path, out: Path) -> None:
    """Replace the last build's files in `out` with those in `finished`."""
    new = {path.relative_to(finished).as_posix() for path in finished.rglob("*") if path.is_file()}
    refuse_overwriting(out, sorted(new))
    old = _written(out)
    _note_written(out, old | new)  # first, so that a build killed while moving can be run again
    for name in new:
        (out / name).parent.mkdir(parents=True, exist_ok=True)
        (finished / name).replace(out / name)
    for name in old - new:
        if (out / name).is_file():
            (out / name).unlink()
    _note_written(out, new)


def _written(out: Path) -> set[str]:
    listing = out / STATE / "files.json"
    return set(json.loads(listing.read_bytes())) if listing.is_file() else set()


def _note_written(out: Path, names: set[str]) -> None:
    draft = out / STATE / "files.draft"
    draft.write_text(json.dumps(sorted(names), indent=0), encoding="utf-8")
    draft.replace(draft.with_suffix(".json"))
