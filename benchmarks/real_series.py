"""The verdict and the paper's claims on real series: python benchmarks/real_series.py FOLDER

FOLDER holds the public monthly series that the page "Does it hold on real series?" credits. Each is cut at
2019, since closed courts and state support then bent them all. The rows go to results/real_series.csv.
"""

import argparse
import io
import tempfile
from contextlib import redirect_stdout
from pathlib import Path

import pandas as pd
from real_years import HERE, real_series

from coarse_defaults.fitting.parallel import spread
from coarse_defaults.read.counts import format_series
from coarse_defaults.settings import Settings
from helpers.analysis.routes import direct_table
from helpers.book.page import Page
from helpers.chapters import conclusion

ESTIMATES = ["yearly_correlation", "half_life", "known_in_advance"]
ANSWERS = ["persistence", "calendar", "same_month_dependence", "quantile_99_rise"]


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


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    tasks = real_series(parser.parse_args().folder).items()
    table = pd.DataFrame(spread(one_series, tasks)).sort_values("series")
    table.to_csv(HERE / "results" / "real_series.csv", index=False, float_format="%.4g", lineterminator="\n")
