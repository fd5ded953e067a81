"""The kinds of margin that a model can hold, by name. A new kind adds one line."""

from typing import Any

from geoextremes._checks import check_choice
from geoextremes.margins.durations.law import DurationMargins
from geoextremes.margins.protocol import Margins
from geoextremes.margins.spatial import SpatialMargins
from geoextremes.margins.trends import TrendSurfaces

KINDS: dict[str, type[Margins]] = {
    kind.kind: kind for kind in (TrendSurfaces, SpatialMargins, DurationMargins)
}


def margins_to_dict(margins: Margins) -> dict[str, Any]:
    """JSON data. Those that name no kind are trend surfaces."""
    named = {} if isinstance(margins, TrendSurfaces) else {"kind": margins.kind}
    return named | margins.to_dict()


def margins_from_dict(data: Any) -> Margins:
    """The inverse of `margins_to_dict`."""
    kind = check_choice("kind", data.get("kind", TrendSurfaces.kind), KINDS)
    return KINDS[kind].from_dict(data)
