"""From a CSV, TSV or xlsx file to a table of text, with its header found and nothing converted."""

import codecs
import csv
import datetime
import io
import re
import zipfile
from collections import Counter
from itertools import islice
from os import PathLike
from pathlib import Path

import pandas as pd

from .numbers import MISSING

ROW = "row in the file"  # the name of an index that locates rows, and is not a time
Lines = list[tuple[int, list[str]]]
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What another script, or damaged UTF-8, looks like when read as Windows-1252.
NOT_WESTERN = re.compile(r"[^\0-\x7f]{4}|[ÂÃ][\x80-\xbf]|(?<![A-Za-z])[À-ÿ]{2,}(?![A-Za-zÀ-ÿ])")
NUMERIC = re.compile(r"[-+−]?[.,]?\d[-+\d.,:/%eE ]*")


def read_table(
    path: str | PathLike[str],
    *,
    separator: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    header_row: int | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV or xlsx file as text, ready for :func:`fit`.

    Args:
        path: The file.
        separator: The character between cells. By default it is detected.
        encoding: The text encoding. By default a Unicode form is detected, and a file that looks
            Western European is read as Windows-1252, with a note.
        sheet: The name of the worksheet, where several hold numbers.
        header_row: The number of the row that names the columns, or 0 if there is none.
    """
    raw = Path(path).read_bytes()
    notes: list[str] = []
    if raw.startswith(b"PK\x03\x04"):
        lines = _workbook(raw, sheet, notes)
    elif raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("this is an old or locked Excel file; save it as xlsx or CSV")
    else:
        lines = _split(_decode(raw, encoding, notes), separator)
    frame = _frame(lines, header_row, notes)
    frame.attrs["notes"] = notes
    return frame


def _decode(raw: bytes, encoding: str | None, notes: list[str]) -> str:
    declared = encoding or next((name for mark, name in MARKS if raw.startswith(mark)), None)
    if not declared and raw[:400].count(0) > len(raw[:400]) / 4:
        declared = "utf-16-le" if raw[1:400:2].count(0) > raw[:400:2].count(0) else "utf-16-be"
    try:
        try:
            text = raw.decode(declared or "utf-8")
        except UnicodeDecodeError:
            if declared:
                raise
            text = raw.decode("cp1252")
            if odd := NOT_WESTERN.search(text):
                line = text.count("\n", 0, odd.start()) + 1
                raise UnicodeError(f"row {line} is neither UTF-8 nor Western European") from None
            notes.append(
                "The file is not UTF-8 and was read as Windows-1252; if labels look wrong, "
                "give --encoding."
            )
    except (UnicodeError, LookupError) as error:
        raise ValueError(f"cannot decode the file ({error}); give the right --encoding") from None
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise ValueError("this is not a text file; save it as CSV or xlsx, or give --encoding")
    return text


def _split(text: str, separator: str | None) -> Lines:
    def rows(mark: str) -> "csv.Reader":  # type: ignore[name-defined]
        return csv.reader(io.StringIO(text, newline=""), delimiter=mark, skipinitialspace=True)

    def regularity(mark: str) -> int:
        try:
            widths = Counter(len(row) for row in islice(rows(mark), 200) if len(row) > 1)
        except csv.Error:
            return 0
        return max(widths.values(), default=0)

    if hint := re.match(r'"?sep=(.)"?[,;]*(?=[\r\n])', text):  # Excel's own declaration
        separator, text = separator or hint[1], text[hint.end() :]
    separator = {"\\t": "\t", "tab": "\t"}.get(separator or "", separator)
    if separator is None:
        separator = max("\t;|,", key=regularity)  # commas last: they may be decimal marks
        separator = separator if regularity(separator) else " "
    if len(separator) != 1:
        raise ValueError(f"--separator must be one character; got {separator!r}")
    reader = rows(separator)
    try:
        return [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except csv.Error as error:
        raise ValueError(f"row {reader.line_num}: {error}; is a quote left open?") from None


def _workbook(raw: bytes, sheet: str | None, notes: list[str]) -> Lines:
    from openpyxl import load_workbook

    try:
        book = load_workbook(io.BytesIO(raw), data_only=True)
        formulas = load_workbook(io.BytesIO(raw))
    except (zipfile.BadZipFile, KeyError, OSError, SyntaxError) as error:
        raise ValueError(f"cannot open this as an xlsx workbook ({error})") from None
    filled = [page.title for page in book.worksheets if page.max_row > 1]
    if sheet is None and len(filled) > 1:
        numeric = [
            title
            for title in filled
            if any(NUMERIC.fullmatch(str(cell)) for row in book[title].values for cell in row)
        ]
        if len(numeric) != 1:
            raise ValueError(f"the workbook has the sheets {filled}; choose one with --sheet")
        sheet = numeric[0]
        notes.append(f"Sheet {sheet!r} was read, as the only one with numbers (see --sheet).")
    if sheet is not None and sheet not in book.sheetnames:
        raise ValueError(f"--sheet {sheet!r} is not among {book.sheetnames}")
    title = sheet or (filled or book.sheetnames)[0]
    lines = []
    for number, row in enumerate(book[title].iter_rows(), 1):
        cells = []
        for cell in row:
            value = cell.value
            if value is None and cell.data_type == "n":  # a formula never computed stays text
                value = formulas[title][cell.coordinate].value
            elif isinstance(value, datetime.datetime):
                value = value.isoformat(" ").removesuffix(" 00:00:00")
            elif isinstance(value, int | float) and "%" in cell.number_format:
                value = f"{100 * value:.15g}%"  # as shown, and as a CSV file would have it
            cells.append("" if value is None else str(value).strip())
        lines.append((number, cells))
    return lines


def _filled(cells: list[str]) -> int:
    return len(cells) - cells.count("")


def _is_text(cells: list[str]) -> bool:
    words = [cell for cell in cells if cell.casefold() not in MISSING]
    return bool(words) and not any(NUMERIC.fullmatch(cell) for cell in words)


def _is_word(cell: str) -> bool:
    return cell.casefold() not in MISSING and not NUMERIC.fullmatch(cell)


def _find_header(lines: Lines) -> int:
    """The first row about as full as any, unless a fuller row follows it that is not data."""
    fullest = max(_filled(cells) for _, cells in lines[:1000])
    least = max(0.6 * fullest, min(fullest, 2))
    place = next(k for k, (_, cells) in enumerate(lines) if _filled(cells) >= least)
    for k, (_, cells) in enumerate(lines[place + 1 : place + 10], place + 1):
        words = sum(map(_is_word, cells))
        below = [sum(map(_is_word, later)) for _, later in lines[k + 1 : k + 10]]
        names = _is_text(cells) or words > 1 + max(below, default=words)  # a label may be 007
        if names and _filled(cells) > _filled(lines[place][1]):
            place = k
        elif _filled(cells) > 2 or (_filled(cells) == fullest and not _is_text(cells)):
            break
    return place


def _frame(lines: Lines, header_row: int | None, notes: list[str]) -> pd.DataFrame:
    lines = [line for line in lines if len(line[1]) > 1 or any(line[1])]
    while lines and not any(lines[-1][1]):
        lines.pop()
    while lines and not any(lines[0][1]):
        lines.pop(0)
    if not lines:
        raise ValueError("the file is empty")
    numbers = [number for number, _ in lines]
    if header_row and header_row not in numbers:
        raise ValueError(f"--header-row {header_row} is blank or past the end of the file")
    place = (
        numbers.index(header_row) if header_row else 0 if header_row == 0 else _find_header(lines)
    )
    header, body = lines[place][1], lines[place + 1 :]
    decimals = any(re.fullmatch(r"-?\d*[.,]\d+([eE][-+]?\d+)?%?", cell) for cell in header)
    numeric = not any(map(_is_word, header))
    if header_row == 0 or (header_row is None and numeric and decimals):
        header, body = [str(column) for column in range(len(header))], lines[place:]
        notes.append("The file has no header, so columns are numbered from 0 (see --header-row).")
    if place:
        notes.append(f"Rows above row {numbers[place]} were taken for a title (see --header-row).")

    def is_remark(cells: list[str]) -> bool:
        return _filled(header) > 1 and _filled(cells) == 1 and _is_text(cells[:1])

    remarks = [number for number, cells in body if is_remark(cells) and cells[0][0] == "#"]
    while body and (is_remark(body[-1][1]) or not any(body[-1][1])):
        number, cells = body.pop()
        remarks += [number] * any(cells)
    if remarks:
        notes.append(f"Rows {sorted(set(remarks))} hold only text, and were skipped.")
    repeated = header if _is_text(header) else None
    body = [line for line in body if line[0] not in remarks and line[1] != repeated]
    if not body:
        raise ValueError("the file has too few rows: nothing stands below its header")
    if all(len(cells) == len(header) + 1 for _, cells in body) and any(c[-1] for _, c in body):
        header = ["", *header]  # R leaves the column of row names out of the header

    width = max(len(header), *(len(cells) for _, cells in body))
    frame = pd.DataFrame(
        [cells + [""] * (width - len(cells)) for _, cells in body],
        index=pd.Index([number for number, _ in body], name=ROW),
        columns=pd.Index(header + [""] * (width - len(header)), dtype=object),
        dtype=object,
    )
    frame = frame.loc[:, (frame.columns != "") | (frame != "").any().to_numpy()]
    for column in range(1, frame.shape[1]):
        if frame.columns[column] == "":
            row = frame.index[(frame.iloc[:, column] != "").argmax()]
            raise ValueError(
                f"row {row} has a value in column {column + 1}, which the header does not name; "
                "name it, or check --separator and --header-row"
            )
    return frame
