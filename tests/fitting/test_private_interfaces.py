"""What we use of numba and PyTensor that they do not promise. Before raising their bounds, run these."""

from importlib import import_module

import numba
import pytest


@pytest.mark.parametrize(
    ("module", "name", "user"),
    [
        ("numba.core.event", "Listener", "_compiled.py's notice of compiling"),
        ("numba.core.cgutils", "get_or_insert_function", "_lanes.py"),
        ("numba.core.typeconv", "Conversion", "_lanes.py"),
        ("pytensor.tensor.rewriting.elemwise", "elemwise_max_operands_fct", "_nuts.py's patch"),
    ],
)
def test_a_private_name_is_still_there(module, name, user):
    assert hasattr(import_module(module), name), f"{module}.{name} has gone, and {user} needs it"


def test_numba_still_says_whether_it_has_compiled():
    assert numba.njit(lambda x: x).overloads == {}, "_compiled.py asks Dispatcher.overloads"


def test_numba_still_says_where_it_caches():
    stats = numba.njit(lambda x: x).stats
    assert hasattr(stats, "cache_path"), "Dispatcher.stats.cache_path has gone, and _compiled.py locks there"


@pytest.mark.parametrize("room", ["models", "fitting", "book"])
def test_tab_completion_offers_the_names_that_load_on_first_use(room):
    room = import_module(f"helpers.{room}")
    assert set(room.__all__) <= set(dir(room))
