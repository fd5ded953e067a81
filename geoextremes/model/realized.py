"""From unit Fréchet fields to data units, with a draw of kriged margins for each field."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from geoextremes._runtime import resolve_seed, stream
from geoextremes._types import Floats
from geoextremes.margins.gev import GEV
from geoextremes.margins.protocol import KrigedMargins
from geoextremes.model.draws import ParameterSet
from geoextremes.model.question import Question
from geoextremes.model.sites import Sites

# Margins are drawn for this many fields at once, or for as many as hold this many values.
_MOST_FIELDS, _MOST_VALUES = 128, 2**22


def to_data_units(
    question: Question, drawn: ParameterSet, sites: Sites
) -> Callable[[Floats, int], Floats]:
    """A function of consecutive fields under `drawn`, and of the number of the first.

    Drawn parameters hold their own draw of the margins, and an areal condition was met in data
    units on the margins' mean; neither gets another.
    """
    margins, draws = drawn.margins, question.draws
    if not draws.averaged or draws.uncertain or question.conditions.areal:
        gev = sites.gev(margins)
        return lambda frechet, _: gev.from_frechet(frechet)
    assert isinstance(margins, KrigedMargins)
    count = int(np.clip(_MOST_VALUES // len(sites), 1, _MOST_FIELDS))

    @lru_cache(maxsize=1)
    def laws(batch: int) -> GEV:
        seed = resolve_seed(stream(drawn.seed, "margins", batch))
        return margins.realizations(sites.columns, seed, count)

    def convert(frechet: Floats, first: int) -> Floats:
        values = np.empty(frechet.shape)
        batches, places = np.divmod(first + np.arange(len(frechet)), count)
        for batch in np.unique(batches).tolist():
            gev, own = laws(batch), places[batches == batch]
            gev = GEV(gev.loc[own], gev.scale[own], gev.shape[own], gev.minima)
            values[batches == batch] = gev.from_frechet(frechet[batches == batch])
        return values

    return convert
