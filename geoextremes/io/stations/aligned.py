"""Columns lined up with spaces, whose cells may hold spaces or be blank."""

import re

import numpy as np

from geoextremes._checks import check_memory
from geoextremes._errors import InputError
from geoextremes.io.stations.layout import SPACES, Layout, is_datum, is_rule, split
from geoextremes.io.stations.source import SPLIT_IT

Span = tuple[int, int]


def cut_columns(text: str, layout: Layout) -> tuple[list[str] | None, list[list[str]]]:
    """The names and the rows of a text whose lines do not all have as many words."""
    lines = text.split("\n")
    body = lines[layout.start :]
    spans = _filled_spans(body)
    if layout.header is None:
        return None, _cut(body, _join_words(spans, body, 1))
    heading = lines[layout.header].replace("#", " ")
    for position in range(layout.header + 1, layout.start):
        dashes = [match.span() for match in re.finditer(r"\S+", lines[position])]
        if is_rule(layout.rows[position]) and _within(spans, dashes):
            return _cut([heading], dashes)[0], _cut(body, dashes)
    for names in (split(heading, SPACES), re.split(r"\s{2,}", heading.strip())):
        if len(joined := _join_words(spans, body, len(names))) == len(names):
            return names, _cut(body, joined)
    width = len(split(heading, SPACES))
    counts = ((n, len(split(line, SPACES))) for n, line in enumerate(body, layout.start + 1))
    number, count = next(((n, c) for n, c in counts if c not in (0, width)), (layout.start + 1, 0))
    raise InputError(
        f"line {number} has {count} fields for {width} column names, and the columns do not line "
        "up. Fill its empty cells with NA, or save the table as CSV."
    )


def _filled_spans(lines: list[str]) -> list[Span]:
    """The stretches of character positions that some line uses."""
    width = max(map(len, lines))
    check_memory(5 * width * len(lines), "lining up its columns", SPLIT_IT)
    characters = np.array(lines, dtype=f"U{width}").view(np.uint32).reshape(len(lines), width)
    edges = np.flatnonzero(np.diff((characters > 32).any(axis=0), prepend=False, append=False))
    return list(zip(edges[::2].tolist(), edges[1::2].tolist(), strict=True))


def _within(spans: list[Span], columns: list[Span]) -> bool:
    return all(any(a <= start and stop <= b for a, b in columns) for start, stop in spans)


def _join_words(spans: list[Span], lines: list[str], count: int) -> list[Span]:
    """Join text spans one space apart, which are words of one name, down to `count` spans."""
    spans = list(spans)
    is_text = [not any(is_datum(line[a:b].strip()) for line in lines[:200]) for a, b in spans]
    for i in reversed(range(1, len(spans))):
        if (
            len(spans) > count
            and is_text[i - 1]
            and is_text[i]
            and spans[i][0] == spans[i - 1][1] + 1
        ):
            spans[i - 1 : i + 1] = [(spans[i - 1][0], spans[i][1])]
    return spans


def _cut(lines: list[str], spans: list[Span]) -> list[list[str]]:
    return [[line[start:stop].strip() for start, stop in spans] for line in lines]
