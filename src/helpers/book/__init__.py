"""`open_page` turns a notebook's parameters into a `Page`, which shows sentences, tables and figures."""

from .opening import open_page

__all__ = ["open_page"]
