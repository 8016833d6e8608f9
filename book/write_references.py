"""`make references`: run the text twins on the demo data, and save the notebooks that nbval compares with."""

import os
import sys
from pathlib import Path

import nbformat

from coarse_defaults.build.execute import BuildError, execute, newest_source, read_notebook
from coarse_defaults.build.run import SOURCES


def refresh(folder: Path, names: list[str]) -> None:
    """Rewrite NAME.ipynb from NAME.md, for the names given or for all."""
    twins = {
        name: folder / f"{name}.md" for name in names or sorted(path.stem for path in folder.glob("*.md"))
    }
    for name, twin in twins.items():
        if not twin.exists():
            raise BuildError(f"There is no notebook {twin.name}.")
        if newest_source(twin) != twin:
            raise BuildError(
                f"{name}.ipynb was edited after {name}.md. Keep the edit with "
                f"`jupytext --sync notebooks/{name}.ipynb`, or delete the .ipynb to drop it."
            )
    read_at = {name: twin.stat().st_mtime_ns for name, twin in twins.items()}
    notebooks = {name: read_notebook(twin) for name, twin in twins.items()}
    for name, notebook in execute(notebooks, {}, {}).items():
        path = folder / f"{name}.ipynb"
        nbformat.write(notebook, path)
        # A twin that was edited during the run must still count as the newer of the two.
        os.utime(path, ns=(read_at[name], read_at[name]))


if __name__ == "__main__":
    try:
        refresh(SOURCES / "notebooks", [Path(name).stem for name in sys.argv[1:]])
    except BuildError as error:
        sys.exit(str(error))
