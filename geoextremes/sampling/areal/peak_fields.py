"""Fields given the peaks of areas: exact for all the conditions at once, or region by region."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from geoextremes._errors import SiteError
from geoextremes._runtime import parallel_map, serial_blas, spans, stream
from geoextremes._types import Attrs, Floats, Ints, Progress
from geoextremes.sampling.areal.peaks import Peaks, thinned
from geoextremes.sampling.areal.thinning import merged
from geoextremes.sampling.fields import ConditionalFields
from geoextremes.sampling.mcmc import warn_of_partitions
from geoextremes.sampling.partitions import draw_functions
from geoextremes.sampling.regions import Regions
from geoextremes.sampling.site_order import SiteOrder
from geoextremes.sampling.stations import ExtremalFunctions

# Up to here one chain for all the conditions costs no more than the regions' chains and fields.
MOST_CONDITIONED_WHOLE = 200
# The fields whose mean is a region's centre in the blend.
_PILOT = 32
# An area that a region only borders on needs few points, and each is a site to simulate.
_POINTS_OUTSIDE = 9


class SharedOrder:
    """The last SiteOrder, for the next year's fields. A worker makes its own."""

    def __init__(self) -> None:
        self.last: tuple[object, SiteOrder] | None = None

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return SharedOrder, ()


class PeakFields(ConditionalFields):
    """Exact fields, which can show the storms that set the peaks."""

    def __init__(
        self,
        peaks: Peaks,
        sites: Floats,
        n: int,
        seed: int,
        threads: int,
        shared: SharedOrder,
        exact: bool,
    ) -> None:
        self.shared = shared
        super().__init__(peaks, sites, n, seed, threads, averages=peaks.averages, exact=exact)

    def _order(self, pinned: Floats, sites: Floats, threads: int) -> SiteOrder:
        key = self.spectral, self.exact, pinned.tobytes(), sites.tobytes()
        last = self.shared.last
        if last is None or last[0] != key:
            # Its memory is freed before the next is made.
            last = self.shared.last = None
            last = self.shared.last = key, super()._order(pinned, sites, threads)
        return last[1]

    def storms(self, realization: int) -> Floats:
        """log z of a realization's extremal functions at the points of the averages."""
        first, last = self.functions.offsets[realization : realization + 2]
        generator, parts = self.site_order.generator, []
        with serial_blas():
            for start, stop in spans(last - first, generator.batch):
                rng = stream(self.seed, "storms", realization, start)
                parts.append(self._extend(first + start, generator.draw(rng, stop - start), rng))
        values = np.vstack(parts)[:, self.site_order.columns[len(self.sites) :]].astype(float)
        if not self.spectral.student:
            return values
        with np.errstate(divide="ignore"):
            return self.spectral.dof * np.log(np.maximum(values, 0))


@dataclass(frozen=True, eq=False)
class _Region:
    """`rows` are the sites at which the region has `weights`."""

    rows: Ints
    weights: Floats
    peaks: Peaks
    seed: int
    drawn: tuple[ExtremalFunctions, Attrs]


class RegionalFields:
    """Each region is drawn exactly, given the conditions around it, and apart from the others.

    Where regions overlap, log z is Σ w m + Σ √w (log z − m), with continuous weights w and each
    region's conditional mean m. That keeps the mean and the variance, so no seam shows in either.
    """

    def __init__(self, peaks: Peaks, sites: Floats, n: int, seed: int, threads: int) -> None:
        self.sites, self.n = sites, max(n, _PILOT)
        # Every piece prepares every region again, so the pieces are large.
        self.block = int(np.clip(2**25 // len(sites), 16, 256))
        regions = Regions(peaks.sites)

        def solve(share: tuple[int, Ints, Floats]) -> _Region:
            number, rows, weights = share
            index = regions.stations(number)
            local = _coarse_outside(peaks.subset(index), sites[rows])
            own_seed = int(stream(seed, "region", number).integers(2**63))
            try:
                drawn = draw_functions(local, self.n, own_seed, 1, quiet=True)
            except SiteError as error:
                raise SiteError(error.template, index[error.sites]) from None
            return _Region(rows, weights, local, own_seed, drawn)

        self.regions = parallel_map(solve, _shares(regions, sites), threads)
        self.attrs = self._describe(len(peaks), n)

    def _describe(self, conditions: int, n: int) -> Attrs:
        each = [region.drawn[1] for region in self.regions]
        usual = round(np.mean([len(region.peaks) for region in self.regions]))
        worst: Attrs = {
            "rhat": max(float(attrs["rhat"]) for attrs in each),
            "effective_size": min(float(attrs["effective_size"]) for attrs in each) * n / self.n,
            "thinning": max(int(attrs["thinning"]) for attrs in each),
        }
        warn_of_partitions(worst, n)
        local: Attrs = {
            "regions": len(each),
            "approximation": f"each region is drawn given about {usual} of the {conditions:,} "
            "conditions, those around it, and blended with its neighbours",
        }
        # If any region's Gaussian fields are approximate, those of the largest are.
        largest = max(self.regions, key=lambda region: len(region.rows))
        return merged(self._fields(largest).attrs, worst, local)

    def _fields(self, region: _Region) -> ConditionalFields:
        given = region.peaks, self.sites[region.rows], self.n, region.seed
        return ConditionalFields(*given, 1, averages=region.peaks.averages, drawn=region.drawn)

    def draw(self, start: int, stop: int, threads: int, progress: Progress = None) -> Floats:
        log_z = np.zeros((stop - start, len(self.sites)))
        for first, last in spans(len(self.regions), threads):
            batch = self.regions[first:last]
            parts = parallel_map(lambda region: self._part(region, start, stop), batch, threads)
            for region, part in zip(batch, parts, strict=True):
                log_z[:, region.rows] += part
            if progress:
                before, after = len(log_z) * np.array([first, last]) // len(self.regions)
                progress(int(after - before))
        return np.exp(log_z, out=log_z)

    def _part(self, region: _Region, start: int, stop: int) -> Floats:
        fields = self._fields(region)
        pilot = fields.draw(0, _PILOT, 1)
        later = fields.draw(max(start, _PILOT), stop, 1) if stop > _PILOT else pilot[:0]
        mean = np.log(pilot).mean(axis=0)
        residuals = np.log(np.vstack([pilot[start:stop], later])) - mean
        return region.weights * mean + np.sqrt(region.weights) * residuals


def _shares(regions: Regions, sites: Floats) -> Iterator[tuple[int, Ints, Floats]]:
    numbers, weights = regions.weights(sites)
    for number in np.unique(numbers[weights > 0]):
        rows, columns = np.nonzero((numbers == number) & (weights > 0))
        yield int(number), rows, weights[rows, columns]


def _coarse_outside(peaks: Peaks, sites: Floats) -> Peaks:
    averages = peaks.averages
    inside = np.isin(averages.points @ [1, 1j], sites @ [1, 1j])
    counts = np.diff(averages.weights.indptr)
    most = np.where(averages.weights @ inside > 0, counts, _POINTS_OUTSIDE)
    weights = thinned(averages.points, averages.weights, most)
    return Peaks.of(peaks.means, averages.points, weights, averages.noise, peaks.frechet)
