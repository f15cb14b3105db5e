"""Write a result: all of its files or none, and never a label that a spreadsheet would run."""

from __future__ import annotations

import os
import re
import shutil
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path

import pandas as pd

FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r]")
NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
Writers = Mapping[str, Callable[[Path], object]]


def inert(label: object) -> object:
    """The label, behind an apostrophe if a spreadsheet would take it for a formula."""
    runs = isinstance(label, str) and FORMULA.match(label)
    return f"'{label}" if runs and not re.fullmatch(r"[-+]?\d+(\.\d+)?", str(label)) else label


def printable(label: object) -> str:
    """The label, with any control character that XML cannot hold written as an escape."""
    return NOT_XML.sub(lambda found: found[0].encode("unicode_escape").decode(), str(label))


def to_csv(table: pd.DataFrame, raw_labels: bool = False) -> str:
    """CSV text, with eight significant digits."""
    if not raw_labels:
        table = table.apply(lambda cells: cells if cells.dtype.kind == "f" else cells.map(inert))
    return str(table.to_csv(index=False, float_format="%.8g", lineterminator="\n"))


def check_folder(folder: Path, names: list[str], overwrite: bool) -> None:
    """Refuse a folder in which one of these files would be lost."""
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is a file; choose a folder")
    for name in names:
        if (folder / name).is_dir():
            raise ValueError(f"{folder / name} is a folder; move it, or choose another place")
        if os.path.lexists(folder / name) and not overwrite:
            raise ValueError(f"{folder / name} exists; choose another folder, or give --overwrite")


def write_all(folder: Path, writers: Writers, overwrite: bool) -> None:
    """Write every file aside, then move them in; on any failure, put back what was there."""
    check_folder(folder, list(writers), overwrite)
    existed = folder.exists()
    folder.parent.mkdir(parents=True, exist_ok=True)
    stage = Path(tempfile.mkdtemp(prefix=".fjpaper-", dir=folder if existed else folder.parent))
    new, old, moved = stage / "new", stage / "old", []
    try:
        new.mkdir()
        old.mkdir()
        for name, write in writers.items():
            write(new / name)
        if not existed:
            new.rename(folder)
        for name in writers if existed else ():
            moved.append(name)
            if os.path.lexists(folder / name):
                (folder / name).replace(old / name)
            (new / name).replace(folder / name)
    except BaseException:
        for name in moved:
            if os.path.lexists(old / name):
                (old / name).replace(folder / name)
            elif not (new / name).exists():
                (folder / name).unlink()
        shutil.rmtree(stage)
        raise
    shutil.rmtree(stage)
