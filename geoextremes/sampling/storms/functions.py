"""Single storms at a set of sites, as the logarithms of their unit Fréchet values."""

from typing import NamedTuple

import numpy as np

from geoextremes._checks import check_memory
from geoextremes._runtime import serial_blas, spans, stop_if_interrupted
from geoextremes._types import Attrs, Floats, Ints
from geoextremes.sampling.averages import Averages
from geoextremes.sampling.gaussian import MOST_DENSE, ordered_fields
from geoextremes.sampling.ordering import coarse_to_fine, find_probes
from geoextremes.sampling.site_order import PROBES
from geoextremes.sampling.sites import distinct
from geoextremes.sampling.spectral import Spectral
from geoextremes.sampling.stations import ExtremalFunctions, Stations
from geoextremes.sampling.variogram import as_axes, table_of

_MOST_STORED = 4096
_VALUES_AT_ONCE = 2**18


class Observed(NamedTuple):
    """Conditions, what they are means of, and draws of the storms that hit them."""

    stations: Stations
    averages: Averages
    functions: ExtremalFunctions


class StormSource:
    """Spectral functions at isotropic sites, which may repeat. `batch` of them suit one call."""

    def __init__(
        self,
        spectral: Spectral,
        sites: Floats,
        threads: int,
        observed: Observed | None = None,
        exact: bool = False,
    ) -> None:
        self.spectral, self.observed, self.size = spectral, observed, len(sites)
        self._arguments = spectral, sites, 1, observed, exact
        everything = sites if observed is None else np.vstack([sites, observed.averages.points])
        first, place = distinct(everything)
        dense = exact or len(first) <= MOST_DENSE
        needed = len(first) * (1000.0 + 12 * len(first) * dense)
        check_memory(needed, f"Storms at {len(sites):,} sites", "Use fewer, or a coarser grid.")
        order: Ints = np.arange(len(first))
        probes = None
        if not dense:
            order = coarse_to_fine(everything[first])
            probes = find_probes(everything[first[order]], PROBES, threads)
        points = everything[first[order]]
        self._columns = np.argsort(order)[place]
        self._table, self._axes = table_of(spectral), as_axes(everything)
        self._stored: Floats | None = None
        if len(everything) <= _MOST_STORED:
            self._stored = self.variogram(np.arange(self.size))
        with serial_blas():
            self._generator = ordered_fields(spectral, points, probes, threads)
            if observed is not None:
                self._prepare_kriging(sites, observed.stations)
        rounds = max(_VALUES_AT_ONCE // (len(everything) * self._generator.batch), 1)
        self.batch = rounds * self._generator.batch
        self.attrs: Attrs = dict(self._generator.attrs)

    def __reduce__(self) -> tuple[type["StormSource"], tuple[object, ...]]:
        """The factors can pass a gigabyte, so a worker makes them again instead."""
        return StormSource, self._arguments

    def through(self, anchors: Ints, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """A storm for each anchor, from the spectral law tilted by its value there, which is 1.

        Also gives the log of the largest factor by which each can grow and pass no condition.
        """
        stop_if_interrupted()
        fields = self.fields(len(anchors), rng)
        g = self.variogram(anchors)
        at_anchor = fields[np.arange(len(anchors)), anchors, None]
        tilted = np.ones_like(at_anchor)
        if self.spectral.student:
            tilted[:] = np.sqrt(rng.chisquare(self.spectral.dof + 1, tilted.shape))
            fields += (1 - g) * (tilted - at_anchor)
        else:
            fields -= at_anchor
            fields -= g
        room = np.full(len(anchors), np.inf)
        if self.observed is not None:
            averages = self.observed.averages
            values = averages.of_fields(fields[:, self.size :], rng) + averages.shift
            room = (np.log(self.observed.stations.frechet) - self.logs(values, tilted)).min(axis=1)
        return self.logs(fields[:, : self.size], tilted), room

    def extremal(self, start: int, stop: int, rng: np.random.Generator) -> Floats:
        """Some of the storms that hit the conditions, carried to the sites by kriging."""
        assert self.observed is not None
        stop_if_interrupted()
        _, averages, functions = self.observed
        fields = self.fields(stop - start, rng)
        scales = functions.scales[start:stop, None]
        drawn = averages.of_fields(fields[:, self.size :], rng)
        residuals = functions.values[start:stop] / scales - drawn
        extended = fields[:, : self.size] + residuals @ self._weights + self._shift
        return self.logs(extended, 1 / scales)

    def _prepare_kriging(self, sites: Floats, stations: Stations) -> None:
        k = len(stations)
        check_memory(8.0 * k * len(sites), f"{k} conditions on {len(sites):,} sites", "Use fewer.")
        self._weights, self._shift = np.empty((k, len(sites))), np.empty(len(sites))
        for start, stop in spans(len(sites), 2048):
            weights, shift, _ = stations.krige(stations.variogram_from(sites[start:stop]))
            self._weights[:, start:stop], self._shift[start:stop] = weights.T, shift

    def fields(self, count: int, rng: np.random.Generator) -> Floats:
        """Draws of the Gaussian field W, at the sites and then at the conditions' points."""
        return self._generator.draw(rng, count).take(self._columns, axis=1)

    def variogram(self, anchors: Ints) -> Floats:
        """From some sites to all that `fields` holds."""
        if self._stored is not None:
            return self._stored[anchors]
        return self._table.between(self._axes[:, anchors], self._axes).astype(np.float32)

    def logs(self, values: Floats, unit: Floats) -> Floats:
        """log z from the Gaussian scale, on which Student storms are measured in `unit`."""
        if not self.spectral.student:
            return values
        with np.errstate(divide="ignore"):
            return self.spectral.dof * np.log(np.maximum(values, 0) / unit)
