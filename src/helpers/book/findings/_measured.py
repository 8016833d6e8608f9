"""What the page on the engine says of the benchmarks' stored results."""

import pandas as pd

from helpers.book._format import number


def ranks(counts: pd.DataFrame) -> str:
    """Whether simulation-based calibration passed."""
    tests = counts.groupby(["model", "parameter"]).agg(series=("count", "sum"), p_value=("p_value", "first"))
    outcome = "none rejects" if tests["p_value"].min() > 0.05 / len(tests) else "at least one rejects"
    return (
        f"With {tests['series'].min()} series for each model, the smallest p-value of {len(tests)} tests of "
        f"uniformity is {number(tests['p_value'].min())}. Allowing for their number, {outcome} at the 5% "
        "level."
    )


def speed(table: pd.DataFrame) -> str:
    """The benchmark's ratio."""
    seconds = table.set_index("engine")["seconds"]
    ratio = seconds["nuts"] / seconds["exact"]
    return f"Compiling apart, the exact engine is {ratio:.0f} times as fast as NUTS."


def growth(table: pd.DataFrame) -> str:
    """The scaling benchmark's ratios, each for the model that does worst."""
    cases = table.set_index("case")
    small, long, large = (
        cases.filter(like=f", {months} months, {obligors} obligors", axis=0).to_numpy()
        for months, obligors in [(480, 2500), (4800, 2500), (480, 2_500_000)]
    )
    time, memory = (long / small).max(axis=0)
    return (
        f"Ten times the months take at most {time:.1f} times the time and {memory:.1f} times the memory. "
        f"A thousand times the obligors take at most {(large / small)[:, 0].max():.1f} times the time."
    )
