"""The book: what a chapter calls (`open_page` and the `findings`), and the build that publishes them."""

from typing import TYPE_CHECKING

from helpers import on_first_use
from helpers.book._format import count

if TYPE_CHECKING:
    from helpers.book import findings
    from helpers.book._open import open_page
    from helpers.book._page import Page
    from helpers.book._publish import BuildError, build, build_segments
__getattr__ = on_first_use(
    __name__,
    {
        "findings": ["findings"],
        "_open": ["open_page"],
        "_page": ["Page"],
        "_publish": ["BuildError", "build", "build_segments"],
    },
)

__all__ = ["Page", "findings", "open_page"]
