"""--default-when: a status, or a number such as days past due, in place of a flag or a date of default."""

import re

import numpy as np

from helpers import InputError
from helpers.data._columns import fold, listing
from helpers.data._counts import MISSING, parse_number
from helpers.data._table import check_limit
from helpers.data._tables import Database, Part, Untidy, first_row, literal

_MOST_VALUES = 100_000


def values_of_default(database: Database) -> list[str]:
    """The different cells of the default column."""
    found = database.execute(f'SELECT DISTINCT "default" FROM written LIMIT {_MOST_VALUES}').fetchall()
    return sorted(cell for (cell,) in found)


def offer_of_rule(database: Database) -> str:
    """For a refusal of the default column."""
    return (
        'If it holds a status or days past due, say what means default, as in --default-when "Charged Off" '
        f'or --default-when ">=90". Its values are {listing(filter(None, values_of_default(database)), 20)}.'
    )


def _meaning_default(database: Database, parts: list[Part], rule: str, cells: list[str]) -> list[str]:
    """Those of the column's different `cells` that the rule takes for a default."""
    check_limit(parts[0].name, len(cells) + 10, _MOST_VALUES, "different values in its default column")
    if threshold := re.fullmatch(r"\s*(>=?)\s*(\d+\.?\d*)\s*", rule):
        numbers = {cell: parse_number(cell.strip().removesuffix("+"), ",") for cell in cells}
        words = [cell for cell, number in numbers.items() if np.isnan(number)]
        if words:
            raise Untidy(
                f'{first_row(database, parts, {"default": words[0]})}: "{words[0][:60]}" is not a number.\n'
                f"In place of {rule}, give --default-when all the values that mean default. They are among "
                f"{listing(cells, 30)}."
            )
        passes = np.greater_equal if threshold[1] == ">=" else np.greater
        return [cell for cell in cells if passes(numbers[cell], float(threshold[2]))]

    def plain(cell: str) -> str:
        return fold(cell.strip()).removesuffix(".0")

    known = set(map(plain, cells))
    wanted = [rule] if plain(rule) in known else rule.split(",")
    if absent := [value for value in wanted if plain(value) not in known]:
        raise InputError(
            f"{parts[0].name}: the default column never holds {listing(absent)}.\n"
            f"Give --default-when some of {listing(cells, 30)}, with commas between them."
        )
    return [cell for cell in cells if plain(cell) in map(plain, wanted)]


def make_loans(database: Database, parts: list[Part], rule: str | None, by_month: bool) -> list[str]:
    """Make the view `loans`, and give notes. Under a rule, `default` becomes a flag, or else the end date."""
    if rule is None:
        database.execute("CREATE VIEW loans AS FROM written")
        return []
    values = values_of_default(database)
    filled = [cell for cell in values if cell.strip().lower() not in MISSING]
    cells = ", ".join(["NULL", *map(literal, _meaning_default(database, parts, rule, filled))])
    yes, no = ("'1'", "'0'") if by_month else ('"end"', "''")
    default = f'CASE WHEN "default" IN ({cells}) THEN {yes} ELSE {no} END'
    database.execute(f'CREATE VIEW loans AS SELECT * REPLACE ({default} AS "default") FROM written')
    undated = f'SELECT "default" FROM written WHERE "default" IN ({cells}) AND {yes} = \'\' LIMIT 1'
    if found := database.execute(undated).fetchone():
        raise Untidy(
            f"{first_row(database, parts, {'default': found[0], 'end': ''})}: the loan has defaulted, but "
            "has no end date to say when.\nName the date of default with --end-column."
        )
    return ["Rows with an empty default column were taken as not in default."] if filled != values else []
