"""Moves between segments: counted against a plain loop, read back, and refused."""

import io
from collections import Counter

import numpy as np
import pandas as pd
import pytest

import coarse_defaults as cd
from coarse_defaults.cli import main

MONTHS = pd.period_range("2020-01", periods=12, freq="M")
GRADES = ["A", "B", "C"]
TABLE = """date,segment,obligors,defaults,exits,to_A,to_B
2020-01,A,10,1,1,0,2
2020-02,A,7,0,0,0,1
2020-03,A,6,,,,
2020-01,B,5,0,0,1,0
2020-02,B,6,1,,,
2020-03,B,6,,,,
"""


def random_panel(moving):
    """Loans come, go, miss a month, are regraded as they default, and are cured."""
    rng = np.random.default_rng(0)
    rows = []
    for loan in range(300):
        grade = GRADES[loan // 2 % 3]
        for month in MONTHS[max(rng.integers(-9, 12), 0) : rng.integers(3, 24)]:
            grade = rng.choice(GRADES) if rng.random() < moving else grade
            if rng.random() > 0.05:
                rows.append((loan, loan // 2, month, grade, int(rng.random() < 0.1)))
    return pd.DataFrame(rows, columns=["loan", "who", "date", "grade", "default"])


def read(content, **options):
    return cd.read_segments(pd.read_csv(io.StringIO(content)), **options)


@pytest.mark.parametrize("unit", ["loan", "who"])
@pytest.mark.parametrize("last", MONTHS[[8, -1]])
def test_moves_agree_with_a_loop_over_the_loans(tmp_path, unit, last):
    panel = random_panel(moving=0.3)
    wanted = Counter()
    for _, rows in panel.groupby(unit):
        rows = rows.groupby("date").agg({"grade": "min", "default": "max"})
        grades = rows["grade"].mask(rows["default"] == 1, rows["grade"].shift().fillna(rows["grade"]))
        grades = grades[rows["default"].shift(fill_value=0) == 0]
        for month, grade in grades.loc[MONTHS[1] : last].items():
            wanted[str(month), grade, "obligors"] += 1
            if rows["default"][month]:
                wanted[str(month), grade, "defaults"] += 1
            elif month < MONTHS[-1] and (following := grades.get(month + 1)) != grade:
                wanted[str(month), grade, f"to_{following}" if following else "exits"] += 1

    options = {"id_column": "loan", "segment_column": "grade", "borrower_column": unit}
    panel.to_csv(tmp_path / "panel.csv", index=False)
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]
    out = tmp_path / "out.csv"
    assert main(["counts", str(tmp_path / "panel.csv"), *flags, f"--end={last}", f"--out={out}"]) == 0
    table = pd.read_csv(out).set_index(["date", "segment"]).sort_index()
    assert list(table) == ["obligors", "defaults", "exits", "to_A", "to_B", "to_C"]
    assert {key: count for key, count in table.loc[: str(last)].stack().items() if count > 0} == wanted

    counted = cd.counts_from_loans(panel, last_month=str(last), **options)
    for name, each in cd.read_segments(out).items():
        pd.testing.assert_frame_equal(each.moves, counted[name].moves)
        assert each.cohort == counted[name].cohort == table["obligors"][str(last + 1), name]
        assert each.moves.isna().any(axis=1).tolist() == list(each.frame.index == MONTHS[-1])
        assert each.vintages is None and not each.spare_columns


def test_where_nobody_moves_there_are_vintages_and_zeros(tmp_path):
    panel = random_panel(moving=0).replace("A", "=A")
    panel.to_csv(tmp_path / "panel.csv", index=False)
    out = tmp_path / "out.csv"
    main(
        ["counts", str(tmp_path / "panel.csv"), "--id-column=loan", "--segment-column=grade", f"--out={out}"]
    )
    segments = cd.read_segments(out)
    for each in segments.values():
        assert each.vintages is not None and list(each.moves) == list(segments)
        assert (each.moves.iloc[:-1] == 0).all(axis=None)


def test_moves_are_unknown_where_empty_or_skipped_and_a_sum_has_none():
    segments = read(TABLE, sum_segments=True)
    assert segments["A"].moves.to_dict("list") == {"A": [0, 0], "B": [2, 1]}
    assert segments["B"].moves["A"].fillna(-1).tolist() == [1, -1]
    assert segments["Total"].moves is None and segments["Total"].cohort == 12
    assert read(TABLE, skip="2020-01")["A"].moves["B"].fillna(-1).tolist() == [-1, 1]
    assert read(TABLE, end="2020-01")["A"].cohort == 7


def test_those_who_stay_are_no_moves():
    assert read(TABLE.replace("10,1,1,0,2", "10,1,1,6,2"))["A"].moves.equals(read(TABLE)["A"].moves)


def test_impossible_moves_are_refused():
    refusal = read(TABLE.replace("10,1,1,0,2", "10,1,1,0,9"))["A"]
    assert "row 1: 1 defaults and 10 exits and moves among 10" in str(refusal)
    with pytest.raises(cd.InputError, match='moves to "C", which is no segment'):
        read(TABLE.replace("to_B", "to_C"))
    assert read(TABLE.replace("to_A,to_B", "to_date,other"))["A"].moves is None


def test_a_segment_of_loans_that_arrive_in_default_is_named_for_what_it_is():
    rows = [(f"2020-0{month}", "A", 90, 1) for month in range(1, 8)]
    rows += [("2020-02", "D", 1, 1), ("2020-05", "D", 2, 2)]
    segments = cd.read_segments(pd.DataFrame(rows, columns=["date", "segment", "obligors", "defaults"]))
    assert "the state of default" in str(segments["D"])
