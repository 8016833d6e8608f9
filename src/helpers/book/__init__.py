"""The book: what a notebook calls (`open_page`), and how the notebooks are staged, run and rendered."""

from helpers.book._page import Page, open_page

__all__ = ["Page", "open_page"]
