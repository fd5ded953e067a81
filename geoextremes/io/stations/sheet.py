"""One table of a file, before its columns are understood."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd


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
