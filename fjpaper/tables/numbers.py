"""Numbers as people write them: decimal commas, percent signs, and many words for "missing"."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from ..arguments import Array

MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "nat", "null", "none", "nil", "missing"}
    | {"\\n", "-", "--", "–", "—", ".", "..", "...", "…", "?"}
)
PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
OTHER = {".": ",", ",": "."}


def _tidy(cell: object) -> str:
    text = str(cell).strip().removeprefix("'").removesuffix("%").strip()
    text = re.sub(r"^[−–](?=[\d.,])", "-", text)
    return re.sub(r"(?<=\d)[\s'’](?=\d{3}(?!\d))", "", text)


def _decimal_mark(text: str) -> str | None:
    """The decimal mark that this number proves, if it proves one: 1,234 does not."""
    marks = re.findall("[.,]", text)
    if not marks or not PLAIN.fullmatch(re.sub("[.,]", "", text)):
        return None
    if len(marks) > 1:
        return marks[-1] if marks[0] != marks[-1] else OTHER[marks[0]]
    return None if GROUPED[marks[0]].fullmatch(text) else marks[0]


def _number(text: str, decimal: str) -> float:
    """The value, or infinity for what is no number."""
    whole, mark, fraction = text.partition(decimal)
    if GROUPED[OTHER[decimal]].fullmatch(whole):
        whole = whole.replace(OTHER[decimal], "")
    text = whole + "." * len(mark) + fraction
    return float(text) if OTHER[decimal] not in whole and PLAIN.fullmatch(text) else np.inf


def to_numbers(
    frame: pd.DataFrame, decimal: str | None = None, missing: Collection[object] = ()
) -> Array:
    """The cells as floats, with NaN for missing. An error names the row and the column."""
    if decimal not in (None, ".", ","):
        raise ValueError(f"--decimal must be '.' or ','; got {decimal!r}")

    def place(found: Array) -> str:
        row, column = np.argwhere(found)[0]
        cell = str(frame.iat[row, column])
        return f"row {frame.index[row]}, column {frame.columns[column]!r} holds {cell!r}"

    words = MISSING | {_tidy(word).casefold() for word in missing}
    if all(dtype.kind in "fiub" for dtype in frame.dtypes):
        values = frame.to_numpy(dtype=float, na_value=np.nan)
    else:
        codes, cells = pd.factorize(frame.to_numpy(dtype=object).ravel())
        codes, cells = codes.reshape(frame.shape), cells.tolist()
        texts = [c if isinstance(c, str) and PLAIN.fullmatch(c) else _tidy(c) for c in cells]
        texts = ["" if text.casefold() in words else text for text in texts]
        if decimal is None and any("," in text for text in texts):
            proofs = [
                _decimal_mark(t) if isinstance(cells[k], str) else None for k, t in enumerate(texts)
            ]
            marks = np.array([*proofs, None])[codes]
            unsure = [k for k, text in enumerate(texts) if GROUPED[","].fullmatch(text)]
            if "," in proofs and "." in proofs:
                raise ValueError(
                    f"{place(marks == ',')}, but {place(marks == '.')}; use one decimal mark"
                )
            if unsure and not any(proofs):
                raise ValueError(
                    f"{place(codes == unsure[0])}, whose comma may mark decimals or thousands; "
                    "give --decimal , or --decimal ."
                )
            decimal = "," if "," in proofs else "."
        numbers = [
            _number(text, (isinstance(cell, str) and decimal) or ".") if text else np.nan
            for cell, text in zip(cells, texts, strict=True)
        ]
        values = np.array([*numbers, np.nan])[codes]
    if np.isinf(values).any():
        raise ValueError(
            f"{place(np.isinf(values))}, which is not a finite number; correct it, or name it with "
            "--missing. If the column holds no opinions, name it with --time, --agent, --group or "
            "--ignore"
        )
    if sentinels := [float(word) for word in words if PLAIN.fullmatch(word)]:
        values = np.where(np.isin(values, sentinels), np.nan, values)
    return values
