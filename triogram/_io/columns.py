"""Reading the columns of a file together, since one may show the decimal mark of another."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

from triogram._errors import warn
from triogram._io.cells import CellGrid, Places
from triogram._io.delimited import TextGrid
from triogram._io.layout import TableLayout
from triogram._io.values import Column, Marks, narrowed

_SAMPLE_ROWS = 200  # for guessing the decimal mark; if that is wrong, columns are read again


def read_columns(
    grid: CellGrid,
    layout: TableLayout,
    decimal: str | None,
    dayfirst: bool | None,
    kinds: Mapping[int, str | None],
) -> dict[int, Any]:
    """Return the values of the columns in `kinds`, each read as `Column.values` describes."""
    places = Places.of(grid, layout.rows)
    usual = "." if grid.delimiter in (",", "\t", " ") else None
    names, rows = layout.names, layout.rows

    def studied(cells: Mapping[int, Any]) -> dict[int, Column]:
        return {at: Column(names[at], column, places) for at, column in cells.items()}

    def studied_at(some: Any, wanted: Collection[int]) -> dict[int, Column]:
        return studied(dict(zip(wanted, grid.cells(some, list(wanted)), strict=True)))

    numbers: dict[int, Any] = {}
    if isinstance(grid, TextGrid):
        # pandas converts the plain numbers, under the mark that the first rows suggest.
        sample = studied_at(rows[:_SAMPLE_ROWS], names)
        guess = decimal or ("," if _shown(sample.values()) == {","} else ".")
        numeric = [
            at
            for at, column in sample.items()
            if guess in column.marks and kinds.get(at) not in ("text", "category")
        ]
        found = grid.read(rows, list(names), numeric, guess)
        numbers = {at: found.pop(at) for at in numeric if found[at].dtype != object}
        columns = studied(found)
        shown = _shown([*columns.values(), *(sample[at] for at in numbers)])
        is_confirmed = decimal or shown == {guess} or (not shown and guess == usual)
        if not is_confirmed:
            # What was read as 1.234 may be 1234, so those columns are studied cell by cell.
            unsure = [
                at for at in numbers if numbers[at].dtype.kind == "f" and len(sample[at].marks) > 1
            ]
            columns |= studied_at(rows, unsure)
            shown |= _shown(columns[at] for at in unsure)
    else:
        columns = studied_at(rows, names)
        shown = _shown(columns.values())

    marks = Marks({decimal} if decimal else shown, usual)
    if not decimal:
        _warn_of_guesses([columns[at] for at in columns if kinds.get(at, "text") != "text"], marks)
    return {
        at: columns[at].values(marks, dayfirst, kind) if at in columns else narrowed(numbers[at])
        for at, kind in kinds.items()
    }


def _shown(columns: Any) -> set[str]:
    """Return the decimal marks of the columns that can be read in only one way."""
    return {column.marks[0] for column in columns if len(column.marks) == 1}


def _warn_of_guesses(columns: list[Column], marks: Marks) -> None:
    guesses = [guess for column in columns if (guess := column.guessed_thousands(marks))[0]]
    # Several such cells may be coordinates with three decimals. One alone is not worth a warning.
    if sum(count for count, _ in guesses) > 1:
        (mark,) = marks.shown
        other = "." if mark == "," else ","
        warn(
            f"{guesses[0][1]}, because other columns have {mark!r} as their decimal mark. If that "
            f"is wrong, give decimal={other!r}. If it is right, give decimal={mark!r} to silence "
            "this warning."
        )
