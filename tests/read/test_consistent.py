"""One rule for each job: a table gives one answer, however it is saved and whichever path reads it."""

import gzip
import re

import numpy as np
import pandas as pd
import pytest
from known import KEYS

import coarse_defaults as cd
from coarse_defaults.read import loan_files, published
from coarse_defaults.read.columns import MISSING, PADDING, is_missing, text

FOLDER = KEYS / "consistent"
WINDOW = {"first_month": "2018-01", "last_month": "2018-12"}
MONTHS = pd.period_range("2012-01", "2019-12", freq="M", name="date")
VALUES = pd.Series(np.round(5 + np.sin(np.arange(96) / 5), 1), MONTHS)


def outcome(path):
    try:
        found = cd.counts_from_loans(path, **WINDOW, segment_column="segment")
        return "".join(f"{each.summary()}{name}\n" for name, each in found.items())
    except cd.InputError as refusal:
        return re.sub(r"^\S+(?=,)", "refused", str(refusal))


def generated(rng, damage):
    """The rows of a plain table, and the same as somebody saved them, with any damage."""

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    form = pick("%Y-%m-%d", "%d.%m.%Y", "%d%b%Y", "%Y-%m-%d 09:15:07")
    plain = [["name", "start", "end", "default", "segment"]]
    saved = [plain[0]]
    for _ in range(40):
        start = pd.Timestamp("2017-01-13") + pd.Timedelta(days=rng.integers(500))
        later = [
            (start + pd.Timedelta(days=rng.integers(400))) if rng.random() < p else None for p in (0.5, 0.3)
        ]
        segment = pick("Retail loans", "Zürich", "NA")
        plain.append(["x", *(f"{day:%Y-%m-%d}" if day else "" for day in [start, *later]), segment])
        dates = [day.strftime(form) if day else pick("", "", " ", "NA", "NULL") for day in [start, *later]]
        cells = [pick("x", 'Pipes 12"', '"Total, Inc"'), *dates, segment.replace(" ", pick(" ", "\xa0"))]
        saved.append(
            [cells[0], *(pick("", "", " ", "\xa0") + cell + pick("", "", " ", "\t") for cell in cells[1:])]
        )
    for row in (
        [""],
        [" "],
        [""] * 5,
        plain[0],
        ["Total", "", "", "12"],
        ["(40 rows)"],
        ["y", "", "", "", "NA"],
    ):
        if rng.random() < 0.3:
            saved.insert(rng.integers(1, len(saved) + 1), row)
    faults = {
        "date": [["x", "2018-02-30", "", "", "NA"]],
        "quotes": [['"Big Jim', "2018-02-14", "", "", "NA"], ['12"', "2018-02-15", "", "", "NA"]],
        "long": [["x", "2018-02-14", "", "", "NA", "more"]],
    }
    place = rng.integers(1, len(saved) + 1)
    saved[place:place] = faults.get(damage, [])
    return plain, [["Loans"], [""]] * pick(0, 1) + saved


@pytest.mark.parametrize("seed", range(18))
def test_duckdb_and_the_copy_agree_with_the_plain_table_or_both_refuse(tmp_path, seed):
    rng = np.random.default_rng(seed)
    # Each encoding meets each kind of damage.
    damage = [None, "date", None, "quotes", None, "long"][seed % 6]
    plain, saved = generated(rng, damage)
    (tmp_path / "plain").write_text("\n".join(map(",".join, plain)), encoding="utf-8")
    content = str(rng.choice(["\n", "\r\n"])).join(map(str(rng.choice([",", ";"])).join, saved))
    encoded = content.encode(["utf-8", "utf-16", "cp1252"][seed // 6])
    (tmp_path / "straight").write_bytes(gzip.compress(encoded) if seed % 5 == 0 else encoded)
    (tmp_path / "copied").write_bytes(content.encode("utf-32"))  # which DuckDB cannot read
    wanted, straight, copied = (outcome(tmp_path / name) for name in ("plain", "straight", "copied"))
    assert straight == copied
    assert straight.startswith("refused, row ") if damage else straight == wanted
    assert wanted.startswith("date,")


def test_a_footer_and_a_fault_need_no_copy(tmp_path, monkeypatch):
    monkeypatch.delattr(loan_files, "_copy")
    lines = ["Loans", "start,end,default", "2017-05-01,,", "", "2017-06-01,2018-03-05,", "Source: us"]
    (tmp_path / "a").write_text("\n".join(lines))
    assert cd.counts_from_loans([tmp_path / "a"], **WINDOW).frame["obligors"].tolist() == [2] * 3 + [1] * 9
    (tmp_path / "a").write_text("\n".join([*lines, "2017-06-01,2016-03-05,"]))
    with pytest.raises(cd.InputError, match=r"^a, row 7: the loan ends before it starts\.$"):
        cd.counts_from_loans(tmp_path / "a", **WINDOW)


def test_padding_and_words_for_nothing_are_the_same_in_sql():
    cells = [
        f"{pad}{word}{pad}" for pad in PADDING if pad >= "\t" and pad not in "\n\r\x1a" for word in MISSING
    ]
    cells += ["a\xa0b", "Zu\u0308rich", "NA", "0", " '+65", "'t Hof", "'=é", "''-"]
    with loan_files.open_loans([], {}, no_header=False) as loans:
        found = loans.rows("SELECT trimmed(c), missing(trimmed(c)) FROM (SELECT unnest(?) AS c)", cells)
    assert found == [(text(cell), is_missing(cell)) for cell in cells]


def panel(tmp_path, histories, months=MONTHS[-24:], **options):
    rows = [
        (loan, "b", month, status)
        for loan, history in enumerate(histories)
        for month, status in zip(months, history, strict=False)
    ]
    pd.DataFrame(rows, columns=["loan", "who", "date", "default"]).to_csv(tmp_path / "a.csv", index=False)
    return cd.counts_from_loans([tmp_path / "a.csv"], id_column="loan", **options).frame


@pytest.mark.parametrize(
    ("history", "options", "defaults"),
    [
        (["0", "1", "NULL", "1"], {}, [0, 1, 0, 0]),
        (["", "1", "", "1"], {}, [0, 1, 0, 1]),
        (["", "90", "", "90"], {"default_when": ">=90"}, [0, 1, 0, 1]),
        (["Good", "Bad", "Unknown", "Bad"], {"default_when": "Bad"}, [0, 1, 0, 0]),
    ],
)
def test_an_empty_status_is_a_cure_only_where_nothing_else_could_be(tmp_path, history, options, defaults):
    assert panel(tmp_path, [history, history[:1] * 4], **options)["defaults"].tolist() == defaults


def test_an_unknown_status_does_not_cure_a_borrower_who_has_a_sound_loan(tmp_path):
    found = panel(tmp_path, [["0", "1", "", "1"], "0000"], borrower_column="who", last_month="2018-02")
    assert found["defaults"].tolist() == [0, 1]
    with pytest.raises(cd.InputError, match="no obligors in 2018-03"):
        panel(tmp_path, [["0", "1", "", "1"], "0000"], borrower_column="who")


def test_snapshots_may_be_quarterly_and_have_the_day_first_but_none_may_be_lost(tmp_path):
    quarters = MONTHS[2::3].strftime("01/%m/%Y")
    assert panel(tmp_path, ["0" * 32], quarters).index.equals(MONTHS[2::3].asfreq("Q"))
    with pytest.raises(cd.InputError, match="no obligors in 2012-03"):
        panel(tmp_path, ["00000"], MONTHS.delete(2), segment_column="who")


def grid(headings):
    rows = [",".join([str(year), *map(str, VALUES[str(year)])]) for year in range(2012, 2020)]
    return "\n".join([",".join(["Year", *headings]), *rows]) + "\n"


NAMES = MONTHS[:12].strftime("%b")
DAYS = pd.bdate_range("2012-01-01", "2019-12-31")


@pytest.mark.parametrize(
    "content",
    [
        "x\n" + grid(f"M{month:02}" for month in range(1, 13)),
        "x\n" + grid(map(str, range(1, 13))),
        "Series,y\n" + grid(NAMES).replace(",5.", ",7.") + "\nSeries,x\n" + grid(NAMES),
        "Series,x\n" + grid(NAMES) + "\nSeries,y\n" + grid(NAMES).replace(",5.", ",7."),
        "\n".join(f"{'x' if i else 'Series'},{row}" for i, row in enumerate(grid(NAMES).split())),
        ",,x\n"
        + "".join(f"{m.year if m.month == 1 else ''},{m.strftime('%B')},{v}\n" for m, v in VALUES.items()),
        "Year,Month,x\n"
        + "".join(f"{m.year if m.month == 1 else ''},{m.month},{v}\n" for m, v in VALUES.items()),
        ",,x\n" + "".join(f"{m.month},{m.year},{v}\n" for m, v in VALUES.items()),
        "date,x\n" + "".join(f"{day:%d/%m/%y},{VALUES[day]}\n" for day in DAYS),
        "date,x\n" + "".join(f"{day:%y-%m-%d},{VALUES[day]}\n" for day in DAYS),
    ],
    ids=range(10),
)
def test_other_layouts_of_a_covariate(tmp_path, content):
    (tmp_path / "x.csv").write_text(content)
    found = cd.read_covariates(tmp_path / "x.csv", ["x"], cd.read_series(FOLDER / "counts.csv"))
    assert found.frame["x"].tolist() == pytest.approx(VALUES.tolist())


def test_a_month_that_is_cut_short_does_harm_only_where_it_is_needed():
    series = cd.read_series(FOLDER / "counts.csv", end="2019-11")
    assert len(cd.read_covariates(FOLDER / "daily_cut.csv", ["Rate"], series).frame) == 95


def test_a_file_of_covariates_is_read_once(monkeypatch):
    opened = []
    open_table = published.open_table
    monkeypatch.setattr(published, "open_table", lambda *given: opened.append(1) or open_table(*given))
    found = cd.read_covariates(
        FOLDER / "stacked.csv", ["AAAA", "BBBB"], cd.read_series(FOLDER / "counts.csv")
    )
    assert found.frame.iloc[2].tolist() == [5.0, 5.1] and len(opened) == 1


def test_a_young_portfolios_counts_are_not_called_cumulative():
    assert "cumulative" not in " ".join(cd.read_series(FOLDER / "young.csv").warnings)
