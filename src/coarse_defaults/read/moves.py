"""The columns to_NAME, of those who are in the segment NAME in the next period, and `Counts.moves`."""

from collections.abc import Collection, Sequence

import pandas as pd

from coarse_defaults.base import InputError
from coarse_defaults.blocks import period_months

from .columns import fold, listing
from .dates import period_index

TO = "to_"


def move_names(names: Collection[str]) -> list[str]:
    """Those of the roles or columns that count moves, without the cells that they were read from."""
    cells = {f"{name} cell" for name in names}
    return [name for name in names if name.startswith(TO) and name not in cells]


def move_columns(header: Sequence[str], taken: Collection[int], place: str) -> dict[str, int]:
    """The position of each, by its heading."""
    places = [i for i, name in enumerate(header) if name.lower().startswith(TO) and i not in taken]
    columns = {TO + header[i][len(TO) :]: i for i in places}
    if repeated := [header[i] for i in places if i not in columns.values()]:
        raise InputError(f"{place}: several columns are named {listing(repeated[:1])}.\nKeep one.")
    return columns


def destinations(roles: list[str], segments: Sequence[str], name: str) -> dict[str, str]:
    """Each role, with its segment spelt as in the rows. A lone to_date is some other column."""
    spellings = {fold(each): each for each in segments} | {each: each for each in segments}
    found = {}
    for role in roles:
        wanted = role.removeprefix(TO)
        if segment := spellings.get(wanted) or spellings.get(fold(wanted)):
            found[role] = TO + segment
        elif len(roles) > 1:
            raise InputError(
                f'{name}: the column "{role[:60]}" counts moves to "{wanted[:60]}", which is no segment.\n'
                f"The segments are {listing(segments, 30)}. Those who leave them all are exits."
            )
    if len(set(found.values())) < len(found):
        raise InputError(f"{name}: two of the columns {listing(found, 30)} name one segment.\nKeep one.")
    return found


def without_stayers(rows: pd.DataFrame) -> pd.DataFrame:
    """A transition matrix has those who stay on its diagonal, or nothing. They are no moves."""
    columns = move_names(rows.columns)
    is_known = rows[columns].notna().any(axis=1)
    is_own = {column: rows["segment"] == column.removeprefix(TO) for column in columns}
    return rows.assign(**{column: rows[column].mask(is_known & is_own[column], 0) for column in columns})


def moves_of(rows: pd.DataFrame, series: pd.DataFrame) -> pd.DataFrame | None:
    """`Counts.moves`, from one segment's rows."""
    if not (columns := move_names(rows.columns)):
        return None
    moves = rows.groupby("month")[columns].sum(skipna=False).astype(float)
    moves = moves.set_axis(period_index(moves.index.to_numpy(), period_months(series))).reindex(series.index)
    return moves.where(series["obligors"] > 0, axis=0).rename(columns=lambda name: name.removeprefix(TO))
