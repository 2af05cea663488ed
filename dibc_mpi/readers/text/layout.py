"""Where a text table's header and data are, worked out from its first lines."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from dibc_mpi.config.input import Input
from dibc_mpi.errors import InputError
from dibc_mpi.readers.text.decoding import BAD_BYTE, undecodable
from dibc_mpi.readers.text.dialect import body_of, find_delimiter, sample_rows
from dibc_mpi.readers.text.numerals import MISSING, Numerals, find_numerals, is_numeral
from dibc_mpi.readers.text.rows import Row

_SET_HEADER = "Set input.header to the number of the header's line, or to false if there is none."


@dataclass
class Layout:
    delimiter: str
    numerals: Numerals
    names: list[str]  # one for each cell of a row; empty where the file gives none
    required: int  # a row may leave off the cells after these, which have no name and no values
    first_line: int  # of the data
    warnings: list[str] = field(default_factory=list)
    keeps_empty_rows: bool = False  # where the format says that they are missing values
    units: list[str] = field(default_factory=list)  # from a row below the names


def find_layout(lines: Sequence[str], spec: Input, path: Path) -> Layout:
    delimiter = find_delimiter(lines, spec.delimiter, path)
    rows = sample_rows(lines, delimiter)
    if rows and rows[0].cells[0].lower().startswith("sep="):
        del rows[0]
    if not rows:
        raise InputError(f"There are no rows in {path}. Give a file that holds data.")
    sample = _Sample(rows, path)
    header, first_line = sample.find_header(spec.header)
    data = [row for row in rows if row.line >= first_line and not row.is_comment]
    cells = ((row.line, cell) for row in data for cell in row.cells)
    numerals = find_numerals(cells, delimiter, spec.decimal, path)
    names = sample.names(header, data) if header else []
    required = max(sample.extent, Row(0, names, 0).extent)
    width = max(sample.width, required)
    names = (names + [""] * width)[:width]
    layout = Layout(delimiter, numerals, names, required, first_line)
    top = header.line if header else 0
    skipped = [row for row in rows if top < row.line < first_line and not row.is_comment]
    if header and skipped and not skipped[0].is_dashes and len(skipped[0].cells) == len(names):
        layout.units = ["" if cell in MISSING else cell for cell in skipped[0].cells]
    # A ruled line ends the heading beyond doubt.
    if skipped and not (header and _is_ruled(skipped[-1])):
        layout.warnings.append(f"{path}, line {skipped[0].line}: {_shown(skipped[0])} is skipped.")
    if header and data and data[0].is_dashes:
        layout.warnings.append(
            f"{path}, line {data[0].line}: the dashes are read as a row of missing values. "
            "Delete the line if it gives units."
        )
    return layout


def _is_ruled(row: Row) -> bool:
    return row.is_dashes and any(len(cell) > 2 or cell not in MISSING for cell in row.cells)


def _shown(row: Row) -> str:
    return repr(", ".join(row.cells[: row.extent])[:60])


class _Sample:
    """The first rows of a file, with what its body shows of the columns."""

    def __init__(self, rows: list[Row], path: Path) -> None:
        self.rows, self.path = rows, path
        self.body = body_of(rows)
        self.width = len(self.body[0].cells)
        self.extent = max(row.extent for row in self.body)
        self.numeric = []
        for at in range(self.width):
            given = [row.cells[at] for row in self.body if row.cells[at] not in MISSING]
            if given and 2 * sum(map(is_numeral, given)) >= len(given):
                self.numeric.append(at)

    def find_header(self, setting: bool | int | None) -> tuple[Row | None, int]:
        """The header, if there is one, and the line on which the data starts."""
        if not isinstance(setting, bool | None):
            return self._header_on(setting)
        rows = self.rows
        first = next((at for at, row in enumerate(rows) if self._is_data(row)), None)
        if first is None:  # all text, as in a file of labels
            top = next((row for row in rows if not row.is_comment), rows[0])
            repeats = sum(row.cells == top.cells for row in rows) > 1
            has_header = not repeats if setting is None else setting
            return (top, top.last_line + 1) if has_header else (None, top.line)
        top, above = rows[first], rows[:first]
        if setting is not False and (ruled := self._header_over_dashes(above)):
            return ruled
        candidates = self._candidates(above)
        if setting is False:
            full = [row for row in above if row.extent == self.extent and not row.is_comment]
            return None, self._data_start(rows.index(full[0]) if full else first)
        if len(candidates) > 1 and not setting:
            one, other = candidates[-2:]
            self._require_decoded(one, other)
            raise InputError(
                f"{self.path}: the header may be line {one.line} ({_shown(one)}) or line "
                f"{other.line} ({_shown(other)}). {_SET_HEADER}"
            )
        if candidates:
            return candidates[0], candidates[0].last_line + 1
        if setting or self._is_pandas_header(top):
            return top, top.last_line + 1
        if self._may_be_header(top, rows[first + 1 :]):
            raise InputError(
                f"{self.path}, line {top.line}: {_shown(top)} may be a header or data. "
                f"{_SET_HEADER}"
            )
        return None, self._data_start(first)

    def _require_decoded(self, *rows: Row) -> None:
        for row in rows:
            for cell in row.cells:
                if BAD_BYTE in cell:
                    raise InputError(undecodable(f"{self.path}, line {row.line}", cell))

    def _header_over_dashes(self, above: Sequence[Row]) -> tuple[Row, int] | None:
        """Names, perhaps units, and then a line of dashes, as VizieR writes them."""
        ends = [at for at, row in enumerate(above) if self._ends_heading(row)]
        if not ends:
            return None
        dashes = above[ends[-1]]
        heading = [row for row in above[: ends[-1]] if not row.is_dashes]
        candidates = self._candidates(heading)
        units_follow = len(candidates) == 2 and candidates[0].last_line + 2 == dashes.line
        if len(candidates) == 1 or (units_follow and _is_ruled(dashes)):
            return candidates[0], dashes.last_line + 1
        return None

    def _ends_heading(self, row: Row) -> bool:
        """Single dashes may instead be a first row of missing values."""
        if _is_ruled(row) or not row.is_dashes:
            return row.is_dashes
        below = (each for each in self.rows if each.line > row.line and not each.is_comment)
        numbers = {each.cells[at] for each in below for at in self.numeric if at < len(each.cells)}
        return self.width > 1 and not numbers & (set(row.cells) - {""})

    def _data_start(self, first: int) -> int:
        """The line of row `first`, or of the rows of missing values just above it."""
        while first and self._is_missing_data(self.rows[first - 1]):
            first -= 1
        return self.rows[first].line

    def names(self, header: Row, data: Sequence[Row]) -> list[str]:
        names = list(header.cells)
        if header.is_comment and len(names) > 1 and names[0] == "#" and len(names) > self.width:
            del names[0]
        elif header.is_comment:
            names[0] = names[0].lstrip("# ")
        self._require_decoded(header)
        # R's write.table gives its column of row names no cell in the header.
        if len(names) == self.extent - 1:
            firsts = [row.cells[0] for row in data]
            whole = all(each.isdecimal() or not is_numeral(each) for each in firsts)
            if whole and len(set(firsts)) == len(firsts):
                return ["", *names]
        if len(names) < self.extent:
            raise InputError(
                f"{self.path}, line {header.line}: the header has {len(names)} names, but line "
                f"{self.body[0].line} has {self.extent} values. Name every column, or check "
                "input.delimiter and input.header."
            )
        return [" ".join(name.split("\n")) for name in names]

    def _header_on(self, line: int) -> tuple[Row, int]:
        header = next((row for row in self.rows if row.line == line), None)
        if header is None:
            raise InputError(f"{self.path} has no header on line {line}. {_SET_HEADER}")
        first_line = header.last_line + 1
        for row in self.rows:
            if row.line > line:
                numbers, words = self._count(row)
                if (numbers or not words) and not self._ends_heading(row):
                    break
                first_line = row.last_line + 1  # a row of units
        return header, first_line

    def _count(self, row: Row) -> tuple[int, int]:
        """How many numbers and how many words a row has where numbers belong."""
        cells = [row.cells[at] for at in self.numeric if at < len(row.cells)]
        numbers = sum(map(is_numeral, cells))
        return numbers, sum(cell not in MISSING for cell in cells) - numbers

    def _is_data(self, row: Row) -> bool:
        numbers, words = self._count(row)
        if row.is_comment or not numbers:
            return False
        if len(row.cells) < self.extent:  # a title, or data that will be refused as too short
            return all(map(is_numeral, row.cells))
        return numbers > words

    def _is_missing_data(self, row: Row) -> bool:
        spelt = any(row.cells[at] for at in self.numeric if at < len(row.cells))
        return self._count(row) == (0, 0) and not row.is_comment and (spelt or not row.cells[0])

    def _candidates(self, above: Sequence[Row]) -> list[Row]:
        """The rows above the data that could be its header."""
        worded = [row for row in above if self._count(row)[1] and not row.is_comment]
        # A title, even one padded with delimiters, leaves most of its row empty.
        full = [row for row in worded if row.extent >= self.extent]
        if fitting := [row for row in full if row.extent == self.extent] or full:
            return fitting
        if above and above[-1].is_comment:  # as numpy.savetxt writes it
            last = above[-1]
            if last.extent - (last.cells[0] == "#" and last.extent > self.extent) == self.extent:
                return [last]
        if not above or above[-1].is_comment:
            return []
        # Too few names: R's header, which is one short, or else a fault that `names` refuses.
        last = above[-1]
        like_r = len(last.cells) == self.extent - 1 and self._has_row_names()
        return [last] if like_r or (last in worded and last.extent > 1) else []

    def _has_row_names(self) -> bool:
        firsts = [row.cells[0] for row in self.body]
        if all(each.isdecimal() and len(each) < 20 for each in firsts):
            return firsts == sorted(set(firsts), key=int)
        return len(set(firsts)) == len(firsts) and not any(map(is_numeral, firsts))

    def _is_pandas_header(self, row: Row) -> bool:
        return len(row.cells) > 1 and row.cells == ["", *map(str, range(len(row.cells) - 1))]

    def _may_be_header(self, row: Row, below: Sequence[Row]) -> bool:
        """Whether a first row of numbers could be names, such as 0, 1, 2 or wavelengths."""
        if self._count(row)[1]:
            return True
        cells = [row.cells[at] for at in self.numeric if at < len(row.cells)]
        cells = cells[1:] if cells and not cells[0] else cells
        if not all(cell.isdecimal() for cell in cells) or len(set(cells)) < len(cells):
            return False
        counting = [[str(start + at) for at in range(len(cells))] for start in (0, 1)]
        later = [each.cells[at] for each in below for at in self.numeric if at < len(each.cells)]
        fractions = sum(is_numeral(cell) and not cell.lstrip("-").isdecimal() for cell in later)
        return (len(cells) > 1 and cells in counting) or 2 * fractions > len(later)
