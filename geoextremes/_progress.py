"""Progress bars."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tqdm import tqdm


@contextmanager
def progress_bar(shown: bool, total: int, noun: str) -> Iterator[Callable[[int], object]]:
    """Yield a function that advances a bar on standard error by some items."""
    if not shown:
        yield lambda count: None
        return
    with tqdm(total=total, unit=f" {noun}", leave=False, unit_scale=total > 9999) as bar:
        yield bar.update
