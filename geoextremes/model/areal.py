"""From means, maxima and minima over Areas and Cells, in data units, to a sampler of fields."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from geoextremes._errors import InputError, listing, warn
from geoextremes._runtime import stream
from geoextremes._types import Attrs, Bools, Floats, Progress
from geoextremes.geo.area import Area, area_weights
from geoextremes.geo.placed_cells import WHOLE, PlacedCells
from geoextremes.margins.gev import GEV
from geoextremes.model.areal_mapping import mapped
from geoextremes.model.cell_units import (
    HIGHEST_LEVEL,
    LOWEST_LEVEL,
    cell_error,
    place_cells,
    ruled_out,
)
from geoextremes.model.draws import ParameterSet
from geoextremes.model.peaks import takes_peaks
from geoextremes.model.places import Pixels
from geoextremes.model.question import Question
from geoextremes.model.sites import Sites
from geoextremes.processes.protocol import Process
from geoextremes.processes.spatial import SpatialProcess
from geoextremes.sampling.areal.aggregates import SIGNS, Aggregates, OneRow
from geoextremes.sampling.areal.many_conditions import cells_sampler
from geoextremes.sampling.areal.one_condition import functional_sampler
from geoextremes.sampling.areal.thinning import StoredFields
from geoextremes.sampling.contracts import FieldSampler

# How far, in log z, the unseen part of a cell may lie from the part on the grid.
UNSEEN_REACH = 1.5
# The half-width, in log z, of the interval in which the storm chain holds an Area.
_AREA_TOLERANCE = 0.04
_FIELDS_FOR_MAPPING = 2000
# The chains' cost on two cores for one mean, pixel and field; and their burn-in, in fields.
_SECONDS_A_UNIT, _BURN_IN = 1.5e-6, 1024


@dataclass(frozen=True, eq=False)
class _Rows:
    """What one Area or Cells asks for. `error` is 0 for an Area."""

    weights: sparse.csr_array
    target: Floats
    error: Floats
    unseen: Floats
    names: list[str]
    sign: int = 0
    attrs: Attrs = field(default_factory=dict)


def areal_sampler(
    question: Question,
    drawn: ParameterSet,
    valid: Bools,
    pixels: Sites,
    n: int,
    threads: int,
    progress: Progress,
) -> FieldSampler:
    """`n` fields at `pixels`, the `valid` ones of the grid, under one set of parameters."""
    places, process, seed = question.targets.places, drawn.process, drawn.seed
    assert isinstance(places, Pixels) and process is not None
    grid, units, event = places.grid, question.model.units, question.conditions.event
    sites, gev = pixels.coordinates, pixels.gev(drawn.margins)
    stations = None if event is None else event.under(drawn.margins)
    rows = []
    for condition in question.conditions.areal:
        if isinstance(condition, Area):
            target, zero = np.array([condition.value]), np.zeros(1)
            weights, sign = area_weights(condition, grid, valid), SIGNS[condition.statistic]
            rows.append(_Rows(weights, target, zero, zero, [repr(condition)], sign))
            continue
        cells = place_cells(condition, grid, valid, units)
        if cells.reference is not None:
            simulated = _cell_means(process, sites, gev, cells, seed, threads)
            values = mapped(cells.values, cells.reference, simulated, gev.minima, cells.names)
            note: Attrs = {"quantile_mapping": f"from {len(cells.reference)} reference years"}
            cells = replace(cells, values=values, attrs=cells.attrs | note)
        rows.append(_cell_rows(cells, *cell_error(condition, units)))
    aggregates = _aggregates(rows, gev)
    if takes_peaks(process) and not aggregates.signs.any():
        _tell_of_peaks(len(aggregates.target), len(sites), n)
    sampler = _sampler(process, sites, aggregates, stations, (n, seed, threads), progress)
    attrs = sampler.attrs | _misfits(sampler.fields, aggregates, rows)
    return replace(sampler, attrs=attrs)


def _tell_of_peaks(means: int, pixels: int, n: int) -> None:
    """Before a long run starts. The estimate counts work, so it is the same on every machine."""
    seconds = _SECONDS_A_UNIT * max(means, 5) * pixels * (n + _BURN_IN)
    if seconds > 60:
        warn(
            f"Conditioning on {means:,} means of {pixels:,} pixels may take {seconds / 60:,.0f} "
            "min or more. If the values are yearly peaks of each area's mean, as a climate "
            "model's maxima are, statistic='peak' (--statistic peak) is right, and much faster."
        )


def _sampler(
    process: Process,
    sites: Floats,
    aggregates: Aggregates,
    stations: tuple[Floats, Floats] | None,
    effort: tuple[int, int, int],
    progress: Progress,
) -> StoredFields:
    alone = stations is None and aggregates.exact.tolist() == [True]
    if not isinstance(process, SpatialProcess):
        if alone:
            n, seed, threads = effort
            sampler = process.field_sampler(sites, n, OneRow(aggregates), seed, threads)
            assert isinstance(sampler, StoredFields)
            return sampler
        raise InputError(
            f"A {type(process).__name__} takes one Area and nothing beside it. For more, use a "
            "process such as BrownResnick."
        )
    placed = process.place(sites)
    if alone:
        return functional_sampler(process.spectral, placed, OneRow(aggregates), *effort, progress)
    if stations is not None:
        coordinates, frechet = stations
        stations = process.place(coordinates, "coordinates"), frechet
    return cells_sampler(process.spectral, placed, aggregates, stations, *effort, progress)


def _cell_means(
    process: Process, sites: Floats, gev: GEV, cells: PlacedCells, seed: int, threads: int
) -> Floats:
    """Unconditional draws of the cell means, as (fields, cells)."""
    own_seed = int(stream(seed, "mapping").integers(2**63))
    sampler = process.field_sampler(sites, _FIELDS_FOR_MAPPING, None, own_seed, threads)
    pieces = (sampler.draw(at, at + 250, threads) for at in range(0, _FIELDS_FOR_MAPPING, 250))
    return np.vstack([gev.from_frechet(piece) @ cells.weights.T for piece in pieces])


def _cell_rows(cells: PlacedCells, error: float, relative: bool) -> _Rows:
    errors = error * (np.abs(cells.values) if relative else np.ones(len(cells.values)))
    if not errors.all():
        raise InputError(
            f"The cells at {listing(np.array(cells.names)[errors == 0], 4)} are 0, which leaves no "
            "relative error. Set them to NaN, or check that they hold block maxima."
        )
    unseen = np.where(cells.coverage < WHOLE, 1 - cells.coverage, 0)
    names = [f"the cell at {name}" for name in cells.names]
    attrs = cells.attrs | {"cell_error": error, "cell_error_is": ("absolute", "relative")[relative]}
    return _Rows(cells.weights, cells.values, errors, unseen, names, 0, attrs)


def _aggregates(rows: list[_Rows], gev: GEV) -> Aggregates:
    weights = sparse.csr_array(sparse.vstack([part.weights for part in rows], format="csr"))
    target, error, unseen = np.hstack([[part.target, part.error, part.unseen] for part in rows])
    signs = np.concatenate([np.full(len(part.target), part.sign) for part in rows])
    margins = gev.loc, gev.signed_scale, gev.shape
    aggregates = Aggregates(*margins, weights, signs, target, error, error == 0)
    levels = aggregates.levels()
    if (odd := (levels < LOWEST_LEVEL) | (levels > HIGHEST_LEVEL)).any():
        names, first = np.concatenate([part.names for part in rows]), odd.argmax()
        usual = (weights @ gev.from_frechet(1 / np.log(2)))[first]
        raise ruled_out(names[odd], target[first], usual)
    slope = (weights @ np.abs(gev.scale)) * np.exp((weights @ gev.shape) * levels)
    widening = np.where(aggregates.exact, _AREA_TOLERANCE, UNSEEN_REACH * unseen)
    return replace(aggregates, tolerance=error + widening * slope)


def _misfits(fields: Floats, aggregates: Aggregates, rows: list[_Rows]) -> Attrs:
    """The worst misfit over all fields, measured on the finished ensemble, as `error` is."""
    found = np.vstack([aggregates.aggregate(np.log(part)) for part in np.array_split(fields, 16)])
    worst = np.abs(found - aggregates.target).max(axis=0)
    attrs: Attrs = {}
    if aggregates.exact.any():
        attrs["area_misfit"] = float(worst[aggregates.exact].max())
    sets = np.split(worst, np.cumsum([len(part.target) for part in rows])[:-1])
    cells = [(part, misfit) for part, misfit in zip(rows, sets, strict=True) if part.attrs]
    for number, (part, misfit) in enumerate(cells, 1):
        misfit = misfit / part.error * float(part.attrs["cell_error"])
        own, whole = dict(part.attrs), part.unseen == 0
        if whole.any():
            own["cell_misfit"] = float(misfit[whole].max())
        if not whole.all():
            own["partial_cell_misfit"] = float(misfit[~whole].max())
        attrs |= {key if number == 1 else f"{key}_{number}": value for key, value in own.items()}
    return attrs
