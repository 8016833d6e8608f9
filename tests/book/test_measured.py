"""The sentences about stored benchmarks follow their tables."""

import pandas as pd

from helpers.chapters import engine


def test_speed_gives_nuts_over_the_exact_engine():
    table = pd.DataFrame({"engine": ["exact", "nuts"], "seconds": [2, 50]})
    assert "25 times as fast as NUTS" in engine.speed(table)


def test_growth_reports_the_worst_model():
    rows = []
    for model, long, large in [("binomial", (22, 300), (6, 900)), ("vasicek", (26, 200), (3, 100))]:
        rows += [
            (f"{model}, 480 months, 2500 obligors", 2, 100),
            (f"{model}, 4800 months, 2500 obligors", *long),
            (f"{model}, 480 months, 2500000 obligors", *large),
        ]
    said = engine.growth(pd.DataFrame(rows, columns=["case", "seconds", "megabytes"]))
    assert "13.0 times the time and 3.0 times the memory" in said
    assert "obligors take at most 3.0 times" in said
