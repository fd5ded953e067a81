"""The numbers behind a Model's results, for maps, points and catchments alike."""

from typing import Any

from geoextremes._types import Attrs, Floats
from geoextremes.model import catchment_laws, catchment_years, ensemble, maps
from geoextremes.model.basins import Basins
from geoextremes.model.question import Question


def fields(question: Question, n: int) -> tuple[Any, Attrs]:
    """`n` realizations, as (n, *targets)."""
    if isinstance(question.targets.places, Basins):
        return catchment_years.years(question, n)
    return ensemble.fields(question, n)


def level_maps(question: Question, tail: Floats, draws: int | None) -> tuple[Any, Attrs]:
    """The values beyond which each probability of `tail` lies, as (len(tail), *targets)."""
    if isinstance(question.targets.places, Basins):
        return catchment_laws.levels(question, tail, draws)
    return maps.level_maps(question, tail, draws)


def tail_maps(question: Question, levels: Floats | None, draws: int | None) -> tuple[Any, Attrs]:
    """The probability of passing each of `levels`, or else the targets' own."""
    places = question.targets.places
    if not isinstance(places, Basins):
        return maps.tail_maps(question, levels, draws)
    if levels is not None:
        return catchment_laws.tails(question, levels[:, None], draws)
    assert places.levels is not None
    return catchment_laws.tails(question, places.levels[None], draws)


def bound_maps(question: Question, tail: Floats, q: Floats) -> tuple[Any, Attrs]:
    """Quantiles `q` of the levels over the sets of parameters, as (len(tail), len(q), *targets)."""
    if isinstance(question.targets.places, Basins):
        return catchment_laws.bounds(question, tail, q)
    return maps.bound_maps(question, tail, q)
