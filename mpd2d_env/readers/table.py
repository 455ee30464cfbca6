"""Finding the header and the separator of a table of positions, whose rows pandas then reads."""

import contextlib
import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from mpd2d_env.readers.columns import UNITS, heading, role_of
from mpd2d_env.readers.files import FileFault, Line, numbered_lines, quoted
from mpd2d_env.readers.numerals import LARGEST, MISSING, decimal_mark, is_clock, is_number, with_mark

HEAD_LINES = 200  # the header and the first row are among so many lines with text
MAX_COLUMNS = 1000
PAIR = re.compile(r"[(\[]? ?([-+]?\d+\.\d+) ?[,;] ?([-+]?\d+\.\d+) ?[)\]]?")  # as in "45.76, 4.83"
GEOMETRY = re.compile(r'(?:SRID=\d+;)?(?:MULTI)?POINT ?Z?M? ?(?:\(|EMPTY)|\{.*"coordinates"', re.IGNORECASE)

# A spreadsheet's error such as #N/A is no comment, and nor is a column named # that counts the rows.
_COMMENT = r" *(?:#(?!N/A|[A-Z/0]+[!?]|[,;|]\w)|%|//|```)"
_SEPARATORS = ";\t|, "  # the last stands for any run of spaces and tabs
_TOTALS = {"total", "totals", "grand total", "sum", "summe", "mean", "average"}
is_comment = re.compile(_COMMENT).match

Rows = dict[str, list[tuple[int, list[str]]]]  # by separator, each line's number and cells


@dataclass
class Table:
    """A file's text, and what its first lines say about its rows."""

    text: bytes
    separator: str
    width: int
    line: int  # that of the header, or else of the first row
    header: list[str]
    units: list[str] = field(default_factory=list)  # from a row of their own below the header
    preamble: str = ""  # the titles and comments above the rows
    rows: list[tuple[int, list[str]]] = field(default_factory=list)  # the first few, with their lines

    def label(self, at: int) -> str:
        return self.header[at] if self.header else f"column {at + 1}"

    def unit(self, at: int, about: str, known: Iterable[str]) -> str:
        """Return a column's unit, from its name, the row of units or a comment such as "`about` in cm"."""
        said = rf"(?:{about})[\s:=(\[]+(?:(?:are|is|given|measured|in) )*({'|'.join(known)})\b(?!/| per)"
        unit = heading(self.label(at)).unit or "".join(self.units[at : at + 1]).strip("-")
        return unit or "".join(re.findall(said, self.preamble.lower())[:1])

    def sample(self, at: int) -> list[str]:
        """Return the first few cells of a column that hold anything."""
        return [cell for _, cells in self.rows for cell in cells[at : at + 1] if cell not in MISSING]

    def read(self, numbers: dict[int, str], texts: list[int], mark: str | None, way: str) -> pd.DataFrame:
        """Read some columns, with each row's line as the index. Rows in which all are empty are left out.

        Args:
            numbers: The columns of numbers, with their roles. A missing number is NaN.
            texts: The columns to read as categories of text.
            mark: The decimal mark, if the user has given one.
            way: What to advise if the decimal mark is unclear.
        """
        body, first = self._body(), [cell for at in numbers for cell in self.sample(at)]
        with contextlib.suppress(ValueError):
            likely = mark or decimal_mark(first, self.separator)
            frame = self._parsed(body, [*numbers], texts, likely or ".")
            if likely and not (frame[[*numbers]].abs() >= LARGEST).any(axis=None):
                return frame
        # Some number is not plain, so each different cell is now read by itself.
        frame = self._parsed(body, [], [*numbers, *texts], ".")
        cells = {at: frame[at].cat.categories.str.normalize("NFKC").str.strip() for at in numbers}
        mark = mark or decimal_mark(itertools.chain(first, *cells.values()), self.separator)
        for at, role in numbers.items():
            column = np.array([with_mark(cell, mark) for cell in cells[at]])[frame[at].cat.codes]
            for line, cell in frame[at][np.abs(column) >= LARGEST].items():
                cause = "should be a decimal number" + ", without minutes and seconds" * ("°" in cell)
                if is_number(cell.strip()) and re.search("[.,]", cell):
                    cause = f"it is unclear what marks decimals and what thousands; {way}"
                raise FileFault(f"{role} is {quoted(cell)}, and {cause}", line)
            frame[at] = column
        return frame

    def _body(self) -> bytes:
        """Return the rows for pandas, headed by column numbers. Comments and repeated headers are blank."""
        for line in self.text[-1000:].decode(errors="ignore").split("\n")[1:]:
            for name in _TOTALS.intersection(split(line.lower(), self.separator)[:2]):
                raise FileFault(f"{name!r} marks a row of totals at its end; remove or rename it")
        lines = io.BytesIO(self.text)
        above = list(itertools.islice(lines, self.rows[0][0] - 1))
        header = re.escape(above[self.line - 1].rstrip(b"\n")) + rb"(?=\n)|" if self.header else b""
        skipped = re.compile(rb"\n(?:%s%s.*)" % (header, _COMMENT.encode()))
        body: Any = memoryview(self.text)[lines.tell() :]
        if skipped.search(self.text, lines.tell()):
            body = skipped.sub(b"\n", body)
        if not any(map(is_number, self.sample(0))) and (tag := re.search(rb"\n#\d.*", self.text)):
            cells = split(tag[0].decode().strip(), self.separator)
            if len(cells) == self.width and _values(cells) >= 2:
                way = "put it in quotes, or write '# '"
                raise FileFault(f"{quoted(cells[0])} may begin a comment or a row; {way}")
        numbers = self.separator.join(map(str, range(self.width))).encode()
        body = b"".join([numbers, b"\n", body, b"\n" * (not self.text.endswith(b"\n"))])
        return _squeezed(body) if self.separator == " " else body

    def _parsed(self, body: bytes, numbers: list[int], texts: list[int], mark: str) -> pd.DataFrame:
        separator = self.separator.encode()
        skeleton = body.translate(None, bytes({*range(256)} - {*separator, *b"\n"}))
        is_even = separator not in skeleton.replace(separator * (self.width - 1) + b"\n", b"")
        lines = None if is_even and b'"' not in body else self._checked_lines(body)
        frame = pd.read_csv(
            io.BytesIO(body), sep=self.separator, decimal=mark, skipinitialspace=True, skip_blank_lines=False,
            usecols=[*numbers, *texts], index_col=False, keep_default_na=False,
            na_values={str(at): MISSING for at in numbers},
            dtype={str(at): float if at in numbers else object for at in [*numbers, *texts]},
        ).rename(columns=int).astype(dict.fromkeys(texts, "category"))  # fmt: skip
        frame.index = pd.Index(lines) if lines else pd.RangeIndex(len(frame)) + self.rows[0][0]
        is_empty = frame[numbers].isna().all(axis=1) & (frame[texts] == "").all(axis=1)
        return frame[~is_empty].copy() if is_empty.any() else frame

    def _checked_lines(self, body: bytes) -> list[int]:
        """Return the line of each row. A row of the wrong width is refused, since pandas would shift it."""
        text = io.TextIOWrapper(io.BytesIO(body), "utf-8", newline="\n")
        reader = csv.reader(text, delimiter=self.separator, skipinitialspace=True)
        lines, least = [self.rows[0][0] - 1], len(_trimmed(self.header)) or self.width
        with contextlib.suppress(csv.Error):
            for cells in reader:
                if (len(cells) < least or "".join(cells[self.width :]).strip()) and _trimmed(cells)[1:]:
                    fault = f"has {len(cells)} cells where the table has {self.width}"
                    if self.separator == "," and len(cells) > self.width:
                        fault += "; with decimal commas, put semicolons between the cells"
                    raise FileFault(fault, lines[-1])
                is_folded = lines[0] + reader.line_num > lines[-1] + 1
                if is_folded and any(cell.count(self.separator) >= least - 1 for cell in cells):
                    break
                lines.append(lines[0] + reader.line_num)
            else:
                return lines[1:-1]
        raise FileFault("a quote is not closed before the next row", lines[-1])


def find_table(text: bytes) -> Table:
    """Find the row that names x and y or, if there is none, the first row of numbers."""
    filled = (line for line in numbered_lines(text) if line[1].strip(f'"{_SEPARATORS}'))
    head = list(itertools.islice(filled, HEAD_LINES))
    lines = [line for line in head if not is_comment(line[1])]
    rows = {each: [(n, split(line, each)) for n, line in lines] for each in _SEPARATORS}
    table = _below_a_header(text, head, rows) or _from_its_numbers(text, head, rows)
    if table.width > MAX_COLUMNS:
        raise FileFault(f"has more than the limit of {MAX_COLUMNS} columns", table.line)
    table.rows = [row for row in rows[table.separator] if row[0] >= table.line + bool(table.header)]
    units = [cell.strip("()[] ").lower() for _, cells in table.rows[:1] for cell in cells]
    if table.header and {*units} & {*UNITS, "-"} and not _values(units):
        if len(units) < table.width and table.separator == " ":
            way = "write - for each column that has none"
            raise FileFault(f"the row of units is short; {way}", table.rows[0][0])
        table.units, table.rows = units, table.rows[1:]
    if not table.rows:
        raise FileFault("holds no positions below its header", table.line)
    table.preamble = "\n".join(line[:500] for n, line in head if n < table.rows[0][0])
    return table


def _below_a_header(text: bytes, head: list[Line], rows: Rows) -> Table | None:
    """Return the table under the line that best names x and y, or None if no line does."""
    best, best_score = None, (False, 0, False)
    row_widths = {each: [(n, {len(row), len(_trimmed(row))}) for n, row in own] for each, own in rows.items()}
    for number, line in head:
        for is_prose, names in _ways_to_name(line):
            if not {"x", "y"} <= (roles := set(map(role_of, names[:MAX_COLUMNS]))):
                continue
            widths = {*range(len(_trimmed(names)), len(names) + 1)}
            below = {each: [row for n, row in own if n > number] for each, own in row_widths.items()}
            fits = {each: sum(bool(widths & row) for row in own) for each, own in below.items()}
            separator = max(fits, key=fits.__getitem__)
            score = (fits[separator] > 0, len(roles - {None}), not is_comment(line))
            if score > best_score and (score[0] or not is_prose):
                separator = separator if score[0] else max(_SEPARATORS[:-1], key=line.count)
                best, best_score = Table(text, separator, len(names), number, names), score
    if best is None:
        return None
    for number, cells in rows[best.separator]:
        if number < best.line and len(cells) == best.width and _values(cells) >= max(2, best.width - 1):
            raise FileFault(f"a row of numbers stands above the header on line {best.line}", number)
    return best


def _ways_to_name(line: str) -> list[tuple[bool, list[str]]]:
    """Return each way to split a line into the names of columns, and whether it may only be a sentence."""
    if not re.search(r"[^\W\d_eE]", line):
        return []
    if is_prose := bool(is_comment(line)):
        line = re.sub(r"^[ #%/]*(?:(?:columns|fields|format): *)?", "", line, flags=re.IGNORECASE)
    words = split(re.sub(r"(?<! ) +(?=[(\[])", "", line), " ")  # a unit in brackets belongs to its name
    spaced = [(True, words), (True, re.split(r"\s{2,}|\t", line.strip()))]
    return [(is_prose, split(line, each)) for each in _SEPARATORS[:-1] if each in line] + spaced


def _from_its_numbers(text: bytes, head: list[Line], rows: Rows) -> Table:
    """Take the separator that gives the most rows of numbers. A row of words above them is the header."""
    lines, shapes = dict(head), Counter[tuple[str, int]]()
    for each, own in rows.items():
        candidates = (cells for n, cells in own if each in lines[n] or each in ", ")
        shapes.update((each, len(cells)) for cells in candidates if _values(cells) >= 2)
    if not shapes:
        start = quoted(head[0][1] if head else "")
        raise FileFault(f"is not a table of positions, nor in another known format: it begins {start}")
    separator, width = shapes.most_common(1)[0][0]
    own = rows[separator]
    first = next(at for at, (_, cells) in enumerate(own) if _values(cells) > (len(cells) != width))
    filled = max(len(_trimmed(cells)) for _, cells in own[first:] if len(cells) == width)
    counts = own[first][1] == [*map(str, range(width))]  # what pandas writes above columns without names
    first += counts and "." in "".join(cell for _, cells in own[first + 1 : first + 2] for cell in cells)
    for number, cells in own[:first]:
        if filled <= len(cells) <= width and len(_trimmed(cells)) >= min(width, 2) and not _values(cells):
            return Table(text, separator, len(cells), number, cells)
    return Table(text, separator, filled, own[first][0], [])


def _values(cells: list[str]) -> int:
    """Count the numbers and times in a row, or return 0 if a cell shows that it was split wrongly."""
    count = 0
    for cell in cells[: MAX_COLUMNS + 1]:
        worth = is_number(cell) or is_clock(cell) or 2 * bool(PAIR.fullmatch(cell) or GEOMETRY.match(cell))
        if not worth and re.fullmatch(r"[-\d.,]++\s[-\d.,\s]++|.*SRID=\d+", cell):
            return 0
        count += worth
    return count


def split(line: str, separator: str) -> list[str]:
    """Split one line into its cells."""
    line = _squeezed(f"\n{line}\n".encode()).decode()[1:-1] if separator == " " else line
    return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]


def _squeezed(text: bytes) -> bytes:
    """Leave one space between the cells of each line, and none between a date and its time."""
    text = text.replace(b"\t", b" ")
    while b"  " in text:
        text = text.replace(b"  ", b" ")
    text = text.replace(b"\n ", b"\n").replace(b" \n", b"\n")
    return re.sub(rb" (?<=\d{4}-\d\d-\d\d )(?=\d\d:)", b"T", text) if b":" in text else text


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max((at + 1 for at, cell in enumerate(cells) if cell.strip()), default=0)]
