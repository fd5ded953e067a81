"""A set of columns that hold one thing for different hours, days, months or durations."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Headings:
    """`Rain01` to `Rain31` have the stem 'Rain', the part 'day' and the keys 1 to 31."""

    stem: str
    part: str
    names: list[str]
    keys: list[int]


def grouped(
    names: Iterable[str], part: str, split: Callable[[str], tuple[str, int] | None]
) -> list[Headings]:
    """Names by their stem, in the order of the file. `split` gives a name's stem and key."""
    stems: dict[str, dict[str, int]] = defaultdict(dict)
    for name in names:
        if found := split(name):
            stems[found[0].strip(" _-.")][name] = found[1]
    return [Headings(stem, part, [*keys], [*keys.values()]) for stem, keys in stems.items()]
