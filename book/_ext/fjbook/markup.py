"""The patterns of the book's own markup."""

import re

PICTURES = "_build/pictures"
VALUE = re.compile(r"\{value\}`(?:([\w-]+)\|)?([^`]+)`")
EXHIBIT = re.compile(r"^```\{exhibit\} (\S+)\n:alt: (.+?)\n\n(.+?)\n```", re.M | re.S)
GENERATED = re.compile(r"^\{generated\} (\w+)$", re.M)


def number_of(label: str) -> str:
    """The number that a label stands for: 3 for theorem-3, B2 for eq-b2."""
    return label.rpartition("-")[2].upper()


def name_of(label: str) -> str:
    """Theorem 3 for theorem-3."""
    return f"{label.partition('-')[0].title()} {number_of(label)}"
