"""The interactive figure's numbers are the helpers' own."""

import json
import runpy

import numpy as np
import pytest
from known import ROOT


def test_the_committed_numbers_are_current_and_show_the_mechanism():
    text = (ROOT / "book" / "_static" / "explorer-numbers.js").read_text(encoding="utf-8")
    committed = json.loads(text.removeprefix("const EXPLORER = ").rstrip(";\n"))
    assert committed == runpy.run_path(str(ROOT / "book" / "make_front_page.py"))["explorer_numbers"]()
    spread = np.reshape([case["spread"] for case in committed["cases"]], (8, 6))
    assert (
        np.ptp(spread[:, 0]) == 0
        and np.all(np.diff(spread[:, -1]) >= 0)
        and spread[-1, -1] > 2 * spread[0, -1]
    )
    assert sum(committed["cases"][0]["mixed"]) == pytest.approx(1, abs=0.01)


def test_a_series_made_again_lies_within_what_the_routes_are_said_to_report():
    text = (ROOT / "book" / "_static" / "routes-numbers.js").read_text(encoding="utf-8")
    cases = json.loads(text.removeprefix("const ROUTES = ").rstrip(";\n"))["cases"][-6:]
    script = runpy.run_path(str(ROOT / "book" / "make_front_page.py"))
    _, reports = script["both_routes"]("a yearly factor of 0.12", 0)
    for route, rhos in zip(["direct", "renormalized"], reports, strict=True):
        for case, rho in zip(cases, rhos, strict=True):
            assert 0.9 * case[route][0] <= rho <= 1.1 * case[route][2]
