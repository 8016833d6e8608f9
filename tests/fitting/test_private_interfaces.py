"""What we use of numba that it does not promise. Before raising its bound, run these."""

from importlib import import_module

import numba
import pytest


@pytest.mark.parametrize(
    ("module", "name", "user"),
    [
        ("numba.core.event", "Listener", "_compiled.py's notice of compiling"),
        ("numba.core.caching", "FunctionCache", "_compiled.py's cache"),
        ("numba.core.dispatcher", "FunctionCache", "_compiled.py's forgive_every_cache"),
        ("numba.core.cgutils", "get_or_insert_function", "_lanes.py"),
        ("numba.core.typeconv", "Conversion", "_lanes.py"),
    ],
)
def test_a_private_name_is_still_there(module, name, user):
    assert hasattr(import_module(module), name), f"{module}.{name} has gone, and {user} needs it"


def test_numba_still_says_whether_it_has_compiled():
    assert numba.njit(lambda x: x).overloads == {}, "_compiled.py asks Dispatcher.overloads"


def test_numba_still_says_where_it_caches():
    stats = numba.njit(lambda x: x).stats
    assert hasattr(stats, "cache_path"), "Dispatcher.stats.cache_path has gone, and _compiled.py locks there"


def test_a_dispatcher_still_holds_its_cache():
    assert hasattr(numba.njit(lambda x: x), "_cache"), "_compiled.py replaces Dispatcher._cache"
