"""One style of progress bar. It appears only when a job is long; TQDM_DISABLE=1 hides it."""

from collections.abc import Iterable
from typing import TypeVar

Item = TypeVar("Item")
DELAY = 2.0  # seconds


def progress(items: Iterable[Item], label: str, total: int | None = None) -> Iterable[Item]:
    """Iterate over ``items``, with a bar on standard error."""
    from tqdm import tqdm

    return tqdm(items, desc=label, total=total, delay=DELAY, leave=False)
