"""The verdict and the paper's claims on real series: python benchmarks/real_series.py FOLDER

FOLDER holds the public monthly series that the page "Does it hold on real series?" credits. Each is cut at
2019, since closed courts and state support then bent them all. The rows go to results/real_series.csv.
The loan books there are short, and are taken whole. Their verdicts go to results/loan_books.csv.
"""

import argparse
import io
import tempfile
from contextlib import redirect_stdout
from pathlib import Path

import pandas as pd
from real_years import HERE, real_series

import coarse_defaults as cd
from coarse_defaults.fitting.parallel import spread
from coarse_defaults.read.counts import format_series
from coarse_defaults.settings import Settings
from helpers.analysis.routes import direct_table
from helpers.book.page import Page
from helpers.chapters import conclusion

ESTIMATES = ["yearly_correlation", "half_life", "known_in_advance"]
ANSWERS = ["persistence", "calendar", "trend", "same_month_dependence", "quantile_99_rise"]
ANSWERS += ["yearly_correlation_about_trend", "stretch", "yearly_correlation_without_stretch"]


def one_series(name, series):
    """The book's own steps, at three scales and with fewer draws."""
    with tempfile.TemporaryDirectory() as folder, redirect_stdout(io.StringIO()):
        file = Path(folder) / "counts.csv"
        file.write_text(format_series(series))
        page = Page("one", Settings(str(file), scales=[1, 3, 12], draws=1000, output_dir=folder))
        answer = page.verdict()
        monthly = page.fits(scales=[1], priors=page.monthly_priors)
        baseline = monthly["binomial", 1]
        judged = [*conclusion._of_the_baseline(page, baseline), *conclusion._of_the_mixing(page, baseline)]
        judged += conclusion._of_the_routes(page, monthly)
        direct = direct_table(page.fits())
    claims = {f"claim:{each.claim}": each.answer for each in judged}
    shares = direct.query("model == 'vasicek'").set_index("scale")["covariance_share"]
    row = {"series": name.strip(), "months": len(series), "defaults": series["defaults"].sum()}
    row |= {name + end: getattr(answer, name + end) for name in ESTIMATES for end in ("", "_lower", "_upper")}
    row |= {name: getattr(answer, name) for name in ANSWERS}
    row["failed_checks"] = len(answer.failed_checks)
    return row | {"monthly_share": shares[1], "yearly_share": shares[12]} | claims


def loan_books(folder):
    """What `segments` says of each, in its own words."""
    books = cd.read_segments(folder / "lenders.csv") | {
        "freddie mac": cd.read_series(folder / "freddie_mac.csv")
    }
    found = cd.segment_verdicts(books)
    return found.headlines.join(found.table[["defaults", "left_out"]])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    series = pd.DataFrame(spread(one_series, real_series(folder).items())).sort_values("series")
    for name, table in {"real_series": series, "loan_books": loan_books(folder)}.items():
        table.to_csv(HERE / "results" / f"{name}.csv", index=False, float_format="%.4g", lineterminator="\n")
