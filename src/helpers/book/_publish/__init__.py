"""The build: stage the sources, execute the notebooks, render them, and move the book into place."""

from helpers.book._publish._build import build, build_segments
from helpers.book._publish._execute import BuildError
