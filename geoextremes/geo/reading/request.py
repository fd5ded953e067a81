"""What the user asked of the reader, and what the reader tells the user."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd


@dataclass(frozen=True)
class Request:
    """The overrides of `read_stations` that apply to each file; None leaves it to the reader."""

    roles: Mapping[str, str] = field(default_factory=dict)
    units: str | None = None
    columns: Sequence[str] | None = None
    where: Mapping[str, Any] = field(default_factory=dict)
    layout: str | None = None
    sheet: str | int | None = None
    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header_row: int | None = None
    date_format: str | None = None
    missing: Sequence[str] = ()


@dataclass
class Sheet:
    """One table as it was written. The index of `cells` holds line numbers."""

    cells: pd.DataFrame
    # Names the station of a file that does not.
    stem: str = "1"
    row_word: str = "line"
    preamble: list[list[str]] = field(default_factory=list)
    units: dict[str, str] = field(default_factory=dict)
    decimal: str | None = None
    has_header: bool = True
    guessed_encoding: bool = False
    attrs: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def place(self, column: str, position: int) -> str:
        """A cell, for a message."""
        cell = str(self.cells[column].iloc[position]).strip()
        return f"{self.row_word} {self.cells.index[position]}, column {column!r}, holds {cell!r}"


def option(name: str, value: object = None) -> str:
    """An option as Python and the command line spell it: "decimal=',' (--decimal)"."""
    flag = "year-column" if name == "year" else name.replace("_", "-")
    return f"{name}={'' if value is None else repr(value)} (--{flag})"
