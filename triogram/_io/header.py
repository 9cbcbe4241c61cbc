"""Finding the row of names, among titles and comments, or finding that there is none."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from triogram._io.cells import CellGrid, trimmed_cells
from triogram._io.names import loose
from triogram._io.numerals import looks_numeric

_HEADER_WITHIN = 100  # rows that hold something; few preambles are a tenth as long
_YEAR = re.compile(r"(1[89]|2[01])\d\d")


@dataclass(frozen=True)
class Header:
    """Where a table begins, and what its columns are called."""

    row: int | None  # None if the table has no row of names
    first_row: int  # of those below it
    cells: list[str]  # as far as the header goes, trimmed


class Top:
    """The first rows of a file that hold something, as trimmed text."""

    def __init__(self, grid: CellGrid) -> None:
        outline = grid.outline
        self._delimiter = grid.delimiter
        self._rows = np.flatnonzero(outline.filled)[:_HEADER_WITHIN]
        self._lengths = outline.lengths[self._rows]
        self._text = trimmed_cells(grid, self._rows, range(self._lengths.max()))
        self._is_number = np.vectorize(looks_numeric, [bool])(self._text)
        self._numbers = self._is_number.sum(axis=1)

        is_filled = self._text != ""
        self._first_cells = self._text[:, is_filled.any(axis=0).argmax()]
        self._is_hashed = np.array([cell.startswith("#") for cell in self._first_cells])
        # The width of a row counts only the columns that most rows fill.
        comments = self._hashed_rows()
        voters = is_filled[comments:] if 1 < comments < len(is_filled) else is_filled
        self._is_live = voters.mean(axis=0) >= 0.5
        self._widths = is_filled[:, self._is_live].sum(axis=1)

    def header(self, expected: Collection[str] = ()) -> Header:
        """Find the header: the first row that is about as wide as the data and is not a comment."""
        if (at := self._naming(expected)) is not None:
            return self._header_at(at)
        if commented := self._commented_header():
            return commented
        first = self._first_wide(~self._is_remark())
        if self._numbers[first]:
            # A header with blanks in it is narrower than the data.
            is_words = (self._widths > self._is_live.sum() / 2) & (self._numbers == 0)
            if is_words[:first].any():
                return self._header_at(int(np.flatnonzero(is_words[:first])[-1]))
        return self._none_at(first) if self._is_data(first) else self._header_at(first)

    def no_header(self) -> Header:
        """Return the start of a table that the caller knows to have no names."""
        at = self._hashed_rows() % len(self._rows)
        is_title = (self._text != "").sum(axis=1) == 1
        while at < len(self._rows) - 1 and is_title[at] and self._lengths[at] < self._lengths[-1]:
            at += 1
        return self._none_at(at)

    def header_to_replace(self) -> Header:
        """Return a header only if it is plainly one: all words, above rows that have numbers."""
        found = self.header()
        if found.row is not None and self._numbers[self._rows > found.row].any():
            at = int(np.searchsorted(self._rows, found.row))
            if not self._numbers[at] or self._has_years(at):
                return found
        return self.no_header()

    def _header_at(self, at: int) -> Header:
        row, cells = int(self._rows[at]), list(self._text[at, : self._lengths[at]])
        if re.fullmatch(r"#\s*[^\W\d]\S*", cells[0]):
            cells[0] = cells[0].lstrip("# ")
        return Header(row, row + 1, cells)

    def _none_at(self, at: int) -> Header:
        return Header(None, int(self._rows[at]), [])

    def _hashed_rows(self) -> int:
        """Count the rows at the top of the file that begin with "#"."""
        return int(self._is_hashed.cumprod().sum())

    def _naming(self, expected: Collection[str]) -> int | None:
        """Find the first row with the most of the expected names, if any has one."""
        wanted = set(map(loose, expected))
        if not wanted:
            return None
        names = np.array([len(wanted.intersection(map(loose, cells))) for cells in self._text])
        names[: self._hashed_rows()] = 0
        # A title may be one of the names, but it stands alone in its row.
        has_company = (self._text != "").sum(axis=1) > 1
        ranks = list(zip(names, self._lengths, has_company, strict=True))
        return ranks.index(max(ranks)) if names.any() else None

    def _is_remark(self) -> np.ndarray:
        """Tell a comment from a header that begins with "#", which has data right below it."""
        following = [*self._first_cells[1:], ""]
        is_above_words = np.array([bool(re.match(r"[^-+\d]", cell)) for cell in following])
        is_spaced = np.array([cell.startswith("# ") for cell in self._first_cells])
        usual_length = Counter(self._lengths[self._hashed_rows() :].tolist()).most_common(1)
        is_misfit = self._lengths != (usual_length[0][0] if usual_length else self._lengths)
        if self._delimiter == " ":
            is_spaced |= self._first_cells == "#"
        return np.asarray((is_spaced & is_above_words) | (self._is_hashed & is_misfit))

    def _first_wide(self, is_eligible: np.ndarray) -> int:
        # R and pandas leave the first name blank, above the row labels.
        # One name alone may be a title, unless numbers follow it at once.
        are_names = (self._widths > 1) | ((self._widths == 1) & (np.roll(self._numbers, -1) > 0))
        lacks_first = (self._text[:, self._is_live][:, :1] == "").all(axis=1) & are_names
        is_wide = self._widths + lacks_first >= self._widths[is_eligible].max(initial=0)
        return int((is_wide & is_eligible).argmax())

    def _is_data(self, at: int) -> bool:
        numbers = self._numbers[at]
        is_all_numbers = numbers > 0 and numbers >= self._widths[at]
        is_like_the_last = numbers > 1 and numbers == self._numbers[-1]
        repeats_a_number = len(set(self._text[at, self._is_number[at]])) < numbers
        is_data = is_all_numbers or is_like_the_last or repeats_a_number
        return bool(is_data) and not self._has_years(at)

    def _has_years(self, at: int) -> bool:
        """Tell whether a row is a header such as site,2020,2021, whose numbers are years."""
        cells = self._text[at, self._is_number[at]]
        below = self._text[at + 1 :, self._is_number[at]].ravel()
        are_years = all(map(_YEAR.fullmatch, cells)) and len(set(cells)) == len(cells)
        years_below = sum(bool(_YEAR.fullmatch(cell)) for cell in below)
        return are_years and len(cells) < self._lengths[at] and years_below < len(below) / 2

    def _commented_header(self) -> Header | None:
        """Take the names from a comment such as `# x y z`, if the data have no others."""
        count = self._hashed_rows()
        if count in (0, len(self._rows)) or self._delimiter is None:
            return None
        if not self._numbers[count] or self._has_years(count):
            return None
        if self._numbers[count] < self._numbers[-1] and not self._is_data(count):
            return None
        for at in reversed(range(count)):
            cells = list(self._text[at, : self._lengths[at]])
            if self._delimiter != " " and len(cells) == self._lengths[count]:
                return self._header_at(at)
            names = re.split(r"[\s,;]+", " ".join(cells).lstrip("# "))
            if len(names) == self._lengths[count] and not any(map(looks_numeric, names)):
                return Header(int(self._rows[at]), int(self._rows[count]), names)
        return None
