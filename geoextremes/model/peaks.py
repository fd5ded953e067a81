"""From the peaks of Cells and Areas, in data units, to sites with unit Fréchet values."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from geoextremes._errors import InputError, listing
from geoextremes._types import Attrs, Floats, Ints
from geoextremes.geo.area import Area
from geoextremes.geo.cells import Cells, contents_of
from geoextremes.geo.placed_cells import WHOLE, PlacedCells
from geoextremes.margins.gev import GEV
from geoextremes.model.areal_mapping import reference_frechet, reference_law
from geoextremes.model.cell_units import HIGHEST_LEVEL, LOWEST_LEVEL, cell_error, ruled_out
from geoextremes.model.components import Components
from geoextremes.model.draws import ParameterSet
from geoextremes.model.event import Event
from geoextremes.model.peak_places import Ground, joined
from geoextremes.model.sites import Sites
from geoextremes.model.storm_scale import storm_floor
from geoextremes.model.targets import Targets
from geoextremes.processes.protocol import Process
from geoextremes.processes.spatial import SpatialProcess
from geoextremes.sampling.areal.peak_fields import PeakFields, SharedOrder
from geoextremes.sampling.areal.peak_law import DataUnits, PeakLaw, peak_laws
from geoextremes.sampling.areal.peaks import MeanVariograms, Peaks, gaussian_noise, has_peaks

APPROXIMATION = "a peak is that of the storms' mean on the Gaussian scale, with a nugget"
# In log z. Without any noise, an area that others make up would have no variance left.
_LEAST_ERROR = 0.01
_FIELDS_MEASURED = 16
_MOST_LAWS_KEPT = 128


def takes_peaks(process: Process | None) -> bool:
    """Whether the family can be conditioned on peaks."""
    return isinstance(process, SpatialProcess) and has_peaks(process.spectral)


@dataclass(frozen=True, eq=False)
class _Part:
    """One Cells or Area. `axes` are its members and years, and `law` is that of its reference."""

    cells: PlacedCells
    axes: dict[str, Any]
    error: float
    relative: bool
    law: GEV | None

    @property
    def names(self) -> list[str]:
        return [f"the cell at {name}" if self.cells.attrs else name for name in self.cells.names]


@dataclass(frozen=True, eq=False)
class _Tables:
    """What one set of parameters gives, whatever the values."""

    drawn: ParameterSet
    points: Floats
    units: DataUnits
    laws: list[PeakLaw]
    means: MeanVariograms


@dataclass(frozen=True, eq=False)
class PlacedPeaks:
    """The peaks of the map at `index`. The other years and members share all the rest."""

    model: Components
    parts: list[_Part]
    sites: Sites
    weights: sparse.csr_array
    approximation: str
    index: tuple[int, ...] = ()
    tables: list[_Tables] = field(default_factory=list)
    order: SharedOrder = field(default_factory=SharedOrder)

    @classmethod
    def place(
        cls, conditions: Sequence[Area | Cells], targets: Targets, model: Components
    ) -> "PlacedPeaks":
        if not takes_peaks(model.process):
            raise InputError(
                f"The storms of {model.process!r} are too smooth to be conditioned on peaks. Use "
                "statistic='mean' (--statistic mean), or a BrownResnick with smooth under 2."
            )
        ground = Ground.under(targets, model)
        parts = [_part(condition, ground.place(condition), model) for condition in conditions]
        sites, weights = zip(*(ground.support(part.cells) for part in parts), strict=True)
        approximation = APPROXIMATION
        if ground.local and any((part.cells.coverage < WHOLE).any() for part in parts):
            approximation += f"; where a cell has no {listing(ground.local)}, the nearest is taken"
        return cls(model, parts, joined(list(sites)), _stacked(weights), approximation)

    def __str__(self) -> str:
        return ", ".join("Cells" if part.cells.attrs else "Area" for part in self.parts)

    @property
    def names(self) -> list[str]:
        """Those of the cells and areas that have a value in this map."""
        names = [name for part in self.parts for name in part.names]
        return [names[row] for row in self._rows()]

    def stations(self, drawn: ParameterSet, event: Event | None) -> Peaks:
        """The event's stations, and then the peaks."""
        tables, rows = self._tables(drawn), self._rows()
        log_z, error = self._levels(tables)
        within = tables.means.within(tables.points, self.weights)[rows]
        noise = gaussian_noise(tables.means.spectral, error[rows], within)
        points, weights, frechet = tables.points, self.weights[rows], np.exp(log_z[rows])
        if event is not None:
            assert isinstance(drawn.process, SpatialProcess)
            coordinates, values = event.under(drawn.margins)
            points = np.vstack([drawn.process.place(coordinates, "coordinates"), points])
            weights = _stacked([sparse.identity(len(values)), weights])
            noise, frechet = np.r_[np.zeros(len(values)), noise], np.r_[values, frechet]
        return Peaks.of(tables.means, points, weights, noise, frechet)

    def attrs(self, drawn: ParameterSet, fields: PeakFields | None = None, n: int = 0) -> Attrs:
        """What was used, and the misfits: of `n` fields' storms, or else as they are expected."""
        tables = self._tables(drawn)
        log_z, error = self._levels(tables)
        laws = list(zip(tables.laws, log_z, strict=True))
        values = np.array([law.value(level) for law, level in laws])
        if fields is None:
            gaps, slopes = np.transpose([(law.gap_at(z), law.slope(z)) for law, z in laws])
            misfit, source = np.hypot(gaps, error) * slopes, "expected of the storms"
        else:
            count = min(n, _FIELDS_MEASURED)
            misfit = np.sqrt(np.mean((self._true_peaks(tables, fields, count) - values) ** 2, 0))
            source = f"over the storms of {count} fields"
        attrs: Attrs = {"given_statistic": "peak", "approximation": self.approximation}
        attrs["misfit_is"] = f"root mean square, {source}"
        number = 0
        for part, rows in zip(self.parts, self._slices(), strict=True):
            scaled = misfit[rows] / (np.abs(values[rows]) if part.relative else 1)
            found = float(np.sqrt(np.nanmean(scaled**2)))
            if not part.cells.attrs:
                attrs["area_misfit"] = max(found, float(attrs.get("area_misfit", 0)))
                continue
            number += 1
            own = _cell_attrs(part, int(np.isfinite(values[rows]).sum())) | {"cell_misfit": found}
            attrs |= {key if number == 1 else f"{key}_{number}": own[key] for key in own}
        return attrs

    def _true_peaks(self, tables: _Tables, fields: PeakFields, count: int) -> Floats:
        """The largest mean in data units of any extremal function, as (count, areas)."""
        rows, peaks = self._rows(), np.full((count, len(tables.laws)), np.nan)
        columns = np.unique(self.weights[rows].indices)
        weights, units = self.weights[rows][:, columns], tables.units[columns]
        for realization in range(count):
            storms = units.values(fields.storms(realization)[:, -len(columns) :])
            peaks[realization, rows] = (weights @ storms.T).max(axis=1)
        return peaks

    def _values(self, part: _Part) -> Floats:
        """This map's values, as maxima."""
        if part.axes and not self.index:
            raise InputError(
                f"These Cells vary along {listing(part.axes)}. Select one map, as in "
                "maxima.sel(year=2050), or give them all to downscale."
            )
        values = part.cells.values[self.index if part.axes else ()]
        if not np.isfinite(values).any():
            raise InputError("Every cell on the grid is NaN. Check the year and the variable.")
        return np.where(np.isfinite(values), values, np.nan) * _sign(self.model)

    def _rows(self) -> Ints:
        return np.flatnonzero(np.isfinite(np.hstack([self._values(part) for part in self.parts])))

    def _slices(self) -> list[slice]:
        ends = np.cumsum([0, *(len(part.cells.names) for part in self.parts)])
        return [slice(start, stop) for start, stop in itertools.pairwise(ends)]

    def _levels(self, tables: _Tables) -> tuple[Floats, Floats]:
        """Each peak's log z, and the standard deviation of its nugget; NaN without a value."""
        levels, errors = [], []
        for part, rows in zip(self.parts, self._slices(), strict=True):
            values, laws = self._values(part), tables.laws[rows]
            if part.law is None:
                log_z = self._by_own_law(part, laws, tables.drawn)
                slope = np.array([law.slope(z) for law, z in zip(laws, log_z, strict=True)])
            else:
                log_z = np.log(reference_frechet(part.law, values))
                slope = part.law.scale * np.exp(part.law.shape * log_z)
            error = part.error * (np.abs(values) if part.relative else 1) / slope
            gaps = [law.gap_at(z) for law, z in zip(laws, log_z, strict=True)]
            levels.append(log_z)
            errors.append(np.maximum(np.maximum(error, gaps), _LEAST_ERROR))
        return np.concatenate(levels), np.concatenate(errors)

    def _by_own_law(self, part: _Part, laws: list[PeakLaw], drawn: ParameterSet) -> Floats:
        values = self._values(part)
        log_z = np.array([law.to_log_z(x) for law, x in zip(laws, values, strict=True)])
        odd = (log_z < LOWEST_LEVEL) | (log_z > HIGHEST_LEVEL)
        # Drawn parameters may stray that far by chance, but the estimates may not.
        if odd.any() and drawn.margins is not self.model.margins:
            self._by_own_law(part, self._at_estimates(part), _estimates(self.model))
        elif odd.any():
            first, sign = odd.argmax(), _sign(self.model)
            median = laws[first].value(-np.log(np.log(2)))
            raise ruled_out(np.array(part.names)[odd], sign * values[first], sign * median)
        return log_z.clip(LOWEST_LEVEL, HIGHEST_LEVEL)

    def _at_estimates(self, part: _Part) -> list[PeakLaw]:
        return self._tables(_estimates(self.model)).laws[self._slices()[self.parts.index(part)]]

    def _tables(self, drawn: ParameterSet) -> _Tables:
        for kept in self.tables:
            if kept.drawn.process is drawn.process and kept.drawn.margins is drawn.margins:
                return kept
        assert isinstance(drawn.process, SpatialProcess)
        spectral, points = drawn.process.spectral, drawn.process.place(self.sites.coordinates)
        units = _data_units(self.sites.gev(drawn.margins), len(self.sites), self.model)
        laws = peak_laws(spectral, points, self.weights, units)
        if any(len(law.values) < 2 or law.log_z[0] > 0 for law in laws):
            raise InputError(
                "Under this process hardly any storm covers a whole cell, and values with no lower "
                "end, such as temperatures, then have no peak of their mean. Use brown-resnick, or "
                "statistic='mean' (--statistic mean)."
            )
        tables = _Tables(drawn, points, units, laws, MeanVariograms(spectral))
        if len(self.tables) < _MOST_LAWS_KEPT:
            self.tables.append(tables)
        return tables


def _part(condition: Area | Cells, cells: PlacedCells, model: Components) -> _Part:
    if isinstance(condition, Area):
        return _Part(cells, {}, 0.0, False, None)
    law = None
    if cells.reference is not None:
        law = reference_law(_sign(model) * cells.reference, cells.names)
    return _Part(cells, contents_of(condition).axes, *cell_error(condition, model.units), law)


def _cell_attrs(part: _Part, known: int) -> Attrs:
    attrs = part.cells.attrs | {"cells": known, "cell_error": part.error}
    if "cells_left_out" in attrs:
        attrs["cells_left_out"] = int(attrs["cells_left_out"]) + len(part.cells.names) - known
    if part.cells.reference is not None:
        attrs["quantile_mapping"] = f"from {len(part.cells.reference)} reference years"
    return attrs | {"cell_error_is": "relative" if part.relative else "absolute"}


def _data_units(gev: GEV, count: int, model: Components) -> DataUnits:
    loc, scale, shape = (np.broadcast_to(part, count) for part in (gev.loc, gev.scale, gev.shape))
    return DataUnits(_sign(model) * loc, scale, shape, np.full(count, storm_floor(model, gev)))


def _estimates(model: Components) -> ParameterSet:
    return ParameterSet(model.process, model.margins, 0)


def _sign(model: Components) -> int:
    return -1 if model.margins.minima else 1


def _stacked(blocks: Sequence[Any]) -> sparse.csr_array:
    return sparse.csr_array(sparse.block_diag(blocks, format="csr"))
