"""A function's keywords are the command's options, and a misspelt one fails before any work."""

from inspect import signature

import pytest

import coarse_defaults as cd
from coarse_defaults.settings import OPTIONS

FUNCTIONS = [cd.fit, cd.verdict, cd.forecast, cd.backtest, cd.segment_verdicts, cd.fit_joint]


@pytest.mark.parametrize("function", FUNCTIONS)
def test_a_misspelt_option_fails_at_once(function):
    with pytest.raises(TypeError, match="sead"):
        function(None, sead=1)  # any work would fail otherwise, for want of a series


@pytest.mark.parametrize("function", FUNCTIONS)
def test_a_keyword_has_the_default_of_its_option(function):
    differing = {"jobs", "model", "calendar"} if function is cd.fit else {"jobs"}  # as their help says
    keywords = signature(function).parameters
    for name in keywords.keys() & OPTIONS.keys() - differing:
        assert (keywords[name].default or None) == (OPTIONS[name].default or None), name
