"""`coarse-defaults counts` beside one plain SQL query: python benchmarks/loans.py

The query trusts its input: it reads typed columns, checks nothing, and gives only the totals. Both get the
same memory and start a process of their own. The rows go to results/loans.csv.
"""

import io
import sys
import tempfile
from pathlib import Path

import pandas as pd
from scaling import watch

from coarse_defaults.read.numbers import COUNTS

TABLES = {
    "a row a loan": """
        SELECT DATE '2005-01-01' + (hash(i) % 5000)::INT AS start,
            start + 200 + (hash(i, 1) % 2000)::INT AS "end",
            CASE WHEN hash(i, 2) % 20 = 0 THEN start + (hash(i, 3) % 200)::INT END AS "default"
        FROM range({rows}) AS t(i)""",
    "a row a loan and month": """
        SELECT 'L' || i % ({rows} // 100) AS loan,
            (DATE '2010-01-01' + to_months(i // ({rows} // 100)))::DATE AS date,
            (hash(i) % 200 = 0)::INT AS "default"
        FROM range({rows}) AS t(i)""",
}
OPTIONS = {"a row a loan": "--start 2006-01 --end 2018-12", "a row a loan and month": "--id-column loan"}
QUERIES = {
    "a row a loan": """
        SELECT month, sum(n) AS obligors, sum(n) FILTER (failed = month) AS defaults
        FROM (SELECT date_trunc('month', start - 1) AS before, date_trunc('month', "default") AS failed,
                date_trunc('month', coalesce("default", "end")) AS last, count(*) AS n
                FROM '{file}' GROUP BY ALL)
            JOIN generate_series(DATE '2006-01-01', DATE '2018-12-01', INTERVAL 1 MONTH) AS t(month)
            ON month > before AND month <= last
        GROUP BY month ORDER BY month""",
    "a row a loan and month": """
        SELECT date, count(*) AS obligors, sum("default") AS defaults
        FROM (SELECT *, lag("default", 1, 0) OVER (PARTITION BY loan ORDER BY date) AS was FROM '{file}')
        WHERE was = 0 GROUP BY date ORDER BY date""",
}
PLAIN = """
import sys, duckdb
database = duckdb.connect(config={"memory_limit": "900MB", "temp_directory": sys.argv[2]})
database.execute("SET enable_progress_bar = false")
print(database.execute(sys.argv[1]).df().to_csv(index=False))
"""

if __name__ == "__main__":
    results = []
    for table, kind, rows in [
        (t, k, n) for t in TABLES for k in ("csv", "parquet") for n in (5 * 10**6, 50 * 10**6)
    ]:
        with tempfile.TemporaryDirectory() as folder:
            file = f"{folder}/loans.{kind}"
            watch(
                [sys.executable, "-c", PLAIN, f"COPY ({TABLES[table].format(rows=rows)}) TO '{file}'", folder]
            )
            ours, measured = watch(
                [sys.executable, "-m", "coarse_defaults", "counts", file, *OPTIONS[table].split()]
            )
            theirs, plain = watch([sys.executable, "-c", PLAIN, QUERIES[table].format(file=file), folder])
        one, other = (pd.read_csv(io.StringIO(text)) for text in (ours, theirs))
        one = one.dropna(subset="defaults").groupby("date")[COUNTS].sum()
        assert (one.to_numpy() == other[COUNTS]).all(axis=None)
        results.append(
            {"table": table, "format": kind, "rows": rows, **measured, "plain_seconds": plain["seconds"]}
        )
        print(results[-1], file=sys.stderr)
    pd.DataFrame(results).round(2).to_csv(Path(__file__).parent / "results" / "loans.csv", index=False)
