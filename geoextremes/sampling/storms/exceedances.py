"""The single storms of simulated years that pass a threshold somewhere.

Storms above t at a site come at the rate 1/t, and are the storms through that site with a Pareto
value there. Each site keeps those that pass t at no earlier site, so that none is counted twice
(Dombry, Engelke and Oesting 2016). Most fail at a near site. So a storm is first drawn at a few
earlier sites only, its probes, and completed by kriging if it survives there. That changes no law.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from geoextremes._checks import check_memory
from geoextremes._runtime import spans, stop_if_interrupted
from geoextremes._types import Floats, Ints
from geoextremes.sampling.ordering import coarse_to_fine, find_probes
from geoextremes.sampling.sites import distinct
from geoextremes.sampling.spectral import Spectral
from geoextremes.sampling.storms.functions import StormSource
from geoextremes.sampling.storms.years import Areas

# Up to here a whole storm costs less than its probes.
MOST_UNSCREENED = 600
_PROBES = 24
# The probes are read with a little noise, which keeps smooth fields' kriging stable. Only a
# storm that fails by far more than that is dropped before it is completed.
_NOISE, _SLACK = 1e-3, 1e-2
_PROPOSALS_AT_ONCE = 8192
# A unit Fréchet value is below the last with a probability under 1e-800.
_FALLING_THRESHOLDS = 2.0 ** -np.arange(12)


class _Proposals(NamedTuple):
    """Storms with the value exp(log_value) at their anchor. On the Gaussian scale they are
    `tilted` there, and have residuals at their probes, with this `covariance`."""

    anchors: Ints
    log_value: Floats
    tilted: Floats
    probes: Ints
    covariance: Floats
    residuals: Floats


class Exceedances:
    """Draws storms as log z at isotropic sites."""

    def __init__(self, spectral: Spectral, sites: Floats, threads: int) -> None:
        first, place = distinct(sites)
        order = coarse_to_fine(sites[first])
        self.spectral, self._sites = spectral, sites[first[order]]
        self._columns = np.argsort(order)[place]
        self.storms = StormSource(spectral, self._sites, threads)
        probes = find_probes(self._sites, min(_PROBES, len(order)), threads)
        # A site stands in for the probes that it lacks.
        self._probes = np.where(probes < 0, np.arange(len(order))[:, None], probes)

    def above(self, threshold: float, years: int, rng: np.random.Generator) -> tuple[Ints, Floats]:
        """The storms that pass a unit Fréchet threshold somewhere, and the year of each."""
        size = len(self._sites)
        anchors = np.repeat(np.arange(size), rng.poisson(years / threshold, size))
        found: list[Floats] = [np.empty((0, size), np.float32)]
        for start, stop in spans(len(anchors), _PROPOSALS_AT_ONCE):
            for own, logs in self._propose(anchors[start:stop], threshold, rng):
                found.append(logs[np.argmax(logs > np.float32(np.log(threshold)), axis=1) == own])
            count = sum(map(len, found))
            check_memory(
                24.0 * count * size, f"{count:,} storms", "Raise period, or use fewer sites."
            )
        logs = np.concatenate(found).take(self._columns, axis=1)
        return rng.integers(years, size=len(logs)), logs

    def highest(self, years: int, rng: np.random.Generator) -> tuple[Ints, Floats]:
        """The storms that are their year's maximum somewhere, and the year of each."""
        maxima = np.full((years, len(self._columns)), -np.inf, np.float32)
        found, unfinished, done_above = [], np.arange(years), np.inf
        for threshold in _FALLING_THRESHOLDS:
            positions, logs = self.above(threshold, len(unfinished), rng)
            fresh = logs.max(axis=1) <= done_above
            own_years, logs = unfinished[positions[fresh]], logs[fresh]
            for year, storm in zip(own_years, logs, strict=True):
                np.maximum(maxima[year], storm, out=maxima[year])
            found.append((own_years, logs))
            done_above = np.log(threshold)
            unfinished = np.flatnonzero(maxima.min(axis=1) <= done_above)
            if not len(unfinished):
                break
        own_years, logs = map(np.concatenate, zip(*found, strict=True))
        kept = (logs == maxima[own_years]).any(axis=1)
        return own_years[kept], logs[kept]

    def _propose(
        self, anchors: Ints, threshold: float, rng: np.random.Generator
    ) -> Iterator[tuple[Ints, Floats]]:
        """Batches of storms above the threshold at their anchors, less some that must fail."""
        if len(self._sites) <= MOST_UNSCREENED:
            for start, stop in spans(len(anchors), self.storms.batch):
                logs, _ = self.storms.through(anchors[start:stop], rng)
                logs += np.log(threshold) + rng.exponential(size=(len(logs), 1))
                yield anchors[start:stop], logs
            return
        survivors = self._screen(anchors, threshold, rng)
        for start, stop in spans(len(survivors.anchors), self.storms.batch):
            part = _Proposals._make(column[start:stop] for column in survivors)
            yield part.anchors, self._complete(part, rng)

    def _screen(self, anchors: Ints, threshold: float, rng: np.random.Generator) -> _Proposals:
        """Draw storms at their probes, and keep those that may stay below the threshold there."""
        stop_if_interrupted()
        own, which = np.unique(anchors, return_inverse=True)
        g, covariance = self._local_law(own)
        factor, g = np.linalg.cholesky(covariance), g[which]
        residuals = np.einsum("ijk,ik->ij", factor[which], rng.standard_normal(g.shape))
        excess, tilted = rng.exponential(size=(len(anchors), 1)), np.ones((len(anchors), 1))
        if self.spectral.student:
            tilted = np.sqrt(rng.chisquare(self.spectral.dof + 1, tilted.shape))
            margins = tilted * (np.exp(-excess / self.spectral.dof) - 1 + g) - residuals
        else:
            margins = g - excess - residuals
        probes = self._probes[anchors]
        alive = ((margins > -_SLACK) | (probes == anchors[:, None])).all(axis=1)
        return _Proposals(
            anchors[alive],
            excess[alive] + np.log(threshold),
            tilted[alive],
            probes[alive],
            covariance[which[alive]],
            residuals[alive],
        )

    def _local_law(self, anchors: Ints) -> tuple[Floats, Floats]:
        """The semivariogram from anchors to their probes, and the residuals' covariance there."""
        lags = self._sites[self._probes[anchors]] - self._sites[anchors, None]
        g = self.spectral.variogram(np.linalg.norm(lags, axis=2))
        rows, columns = np.tril_indices(g.shape[1], -1)
        between = self.spectral.variogram(np.linalg.norm(lags[:, rows] - lags[:, columns], axis=2))
        covariance = g[:, :, None] + g[:, None] + _NOISE**2 * np.eye(g.shape[1])
        covariance[:, rows, columns] -= between
        covariance[:, columns, rows] -= between
        if self.spectral.student:
            covariance -= g[:, :, None] * g[:, None]
        return g, covariance

    def _complete(self, proposals: _Proposals, rng: np.random.Generator) -> Floats:
        """Draw the storms at all sites, given their residuals at the probes."""
        anchors, probes, student = proposals.anchors, proposals.probes, self.spectral.student
        fields, g = self.storms.fields(len(anchors), rng), self.storms.variogram(anchors)
        rows = np.arange(len(anchors))[:, None]
        fields -= fields[rows, anchors[:, None]] * (1 - g if student else 1)
        misses = proposals.residuals - fields[rows, probes] - rng.normal(0, _NOISE, probes.shape)
        weights = np.linalg.solve(proposals.covariance, misses[..., None])[..., 0].astype(
            np.float32
        )
        for field, own_g, own, weight in zip(fields, g, probes, weights, strict=True):
            to_probes = weight @ own_g[own]
            field += own_g * (weight.sum() - student * to_probes) + to_probes
            field -= weight @ self.storms.variogram(own)
        fields += (1 - g) * proposals.tilted if student else -g
        logs = self.storms.logs(fields, proposals.tilted) + proposals.log_value
        logs[rows, anchors[:, None]] = proposals.log_value
        return logs.astype(np.float32)


def areal_exceedances(
    areas: Areas, levels: Floats, years: int, rng: np.random.Generator
) -> tuple[Ints, Floats]:
    """The storms whose mean passes its level in some area: their years, and their means in all."""
    found = [np.empty((0, len(areas)))]
    for area, level in enumerate(levels):
        reach = areas.reach(area, level)
        sizes = 1 / (reach * (1 - rng.random(rng.poisson(years * reach))))
        for _, logs, _ in areas.draw(area, sizes, rng):
            logs = logs[areas.mean(area, logs) > level]
            means = np.column_stack([areas.mean(each, logs) for each in range(len(areas))])
            found.append(means[np.argmax(means > levels, axis=1) == area])
    means = np.vstack(found)
    return rng.integers(years, size=len(means)), means
