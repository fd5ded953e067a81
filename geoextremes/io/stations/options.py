"""What the user asked of the reader."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class ReadOptions:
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
    keep_flagged: bool = False
    # For vectors that state none.
    crs: Any = None
