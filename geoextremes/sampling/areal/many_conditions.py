"""Fields given many areal conditions and station values, by a Markov chain on the storms.

The chain of ext/storms.pyx is brought into the tolerances by simulated annealing. Areas are then
met exactly by Gauss–Newton steps.
"""

import math
from dataclasses import dataclass

import numpy as np

from geoextremes._errors import ConvergenceWarning, InputError, warn
from geoextremes._ext.storms import Chain
from geoextremes._runtime import parallel_map, serial_blas, stop_if_interrupted, stream
from geoextremes._types import Attrs, Floats, Ints, Progress
from geoextremes.sampling.areal.aggregates import Aggregates
from geoextremes.sampling.areal.reduced_basis import CHAINS, ReducedBasis
from geoextremes.sampling.areal.spectral_functions import SpectralFunctions
from geoextremes.sampling.areal.thinning import StoredFields, merged, run_chains
from geoextremes.sampling.site_order import SiteOrder
from geoextremes.sampling.sites import distinct
from geoextremes.sampling.spectral import Spectral

MOST_THINNING = 16
_MOST_ANNEALING = 400
_TURNS_A_RESIDUAL = 8
# A call to the kernel handles about this many values, so that Ctrl-C is soon heard.
_VALUES_A_CALL = 2**20
_REMEDY = "Allow a larger error, give fewer cells, or check the values against the model."


def cells_sampler(
    spectral: Spectral,
    sites: Floats,
    aggregates: Aggregates,
    stations: tuple[Floats, Floats] | None,
    n: int,
    seed: int,
    threads: int,
    progress: Progress = None,
) -> StoredFields:
    """`n` fields at distinct isotropic `sites`, inside all tolerances and through the stations."""
    places, frechet = stations or (sites[:0], np.empty(0))
    everywhere = np.vstack([sites, places])
    first, position = distinct(everywhere)
    everywhere, gauged = everywhere[first], position[len(sites) :]
    with serial_blas():
        site_order = SiteOrder(spectral, sites[:0], everywhere, threads)
        pilot, *streams = (
            SpectralFunctions(spectral, site_order, stream(seed, c)) for c in range(CHAINS + 1)
        )
        reduced_basis = ReducedBasis(pilot, everywhere, aggregates, gauged, frechet)
        walkers = [_Walker(storms, reduced_basis) for storms in streams]
        _anneal(walkers, gauged, threads)

        def advance(rounds: int) -> Floats:
            _run(walkers, rounds, math.inf, threads)
            fields = np.array([walker.chain.field[: len(sites)] for walker in walkers], float)
            return spectral.to_frechet(fields)

        fields, attrs = run_chains(advance, n, MOST_THINNING, _REMEDY, progress)
        attrs = merged(site_order.generator.attrs, attrs, _report(walkers, reduced_basis, fields))
        fields[:, gauged[gauged < len(sites)]] = frechet[gauged < len(sites)]
        if aggregates.exact.any():
            fields = np.array([_polished(field, aggregates, reduced_basis) for field in fields])
            note = "areas are met within a narrow interval, then exactly by a smooth correction"
            attrs = merged(attrs, {"approximation": note})
    return StoredFields(fields, attrs)


@dataclass(eq=False)
class _Walker:
    """A chain, and the fresh Gaussian fields that it feeds on."""

    storms: SpectralFunctions
    reduced_basis: ReducedBasis

    def __post_init__(self) -> None:
        reduced_basis = self.reduced_basis
        self.chain = Chain(reduced_basis)
        conditions = len(reduced_basis.signs) + len(reduced_basis.ceiling) - reduced_basis.patches
        # A round holds this much work.
        self.steps, self.births = 8 * conditions + 24, 8 + reduced_basis.population / 5
        # Every feature gets the same attention, whatever its size.
        self.attention = np.cumsum(reduced_basis.averages.sum(axis=0))

    def hit(self, stations: Ints) -> None:
        """Start with one storm for each station."""
        reduced_basis, student = self.reduced_basis, self.storms.spectral.student
        for k, storm in enumerate(self.storms.through(stations), reduced_basis.patches):
            y = reduced_basis.features(storm[None])[0]
            spread, shift = (
                (reduced_basis.ceiling[k] / y[k], 0) if student else (1, reduced_basis.ceiling[k])
            )
            storm, y = spread * storm + shift, spread * y + shift
            below = np.minimum(
                y, reduced_basis.ceiling * 0.99 if student else reduced_basis.ceiling - 0.01
            )
            below[k] = reduced_basis.ceiling[k]
            storm = storm + (below - y) @ reduced_basis.kriging
            self.chain.insert(storm.astype(np.float32), below, spread)

    def advance(self, rounds: int, stiffness: float) -> None:
        steps, births = rounds * self.steps, rounds * self.births
        calls = math.ceil((steps / 4 + births) * len(self.attention) / _VALUES_A_CALL)
        for _ in range(calls):
            stop_if_interrupted()
            self._call(math.ceil(steps / calls), math.ceil(births / calls), stiffness)

    def _call(self, steps: int, births: int, stiffness: float) -> None:
        reduced_basis, rng = self.reduced_basis, self.storms.rng
        sites = np.searchsorted(self.attention, rng.random(steps) * self.attention[-1])
        coins = rng.integers(2, size=2 * births, dtype=np.uint8)
        shapes = self.storms.through(rng.integers(len(self.attention), size=coins.sum()))
        residuals = self.storms.fields(1 + steps // _TURNS_A_RESIDUAL)
        residuals -= reduced_basis.features(residuals).astype(np.float32) @ reduced_basis.kriging
        fresh = coins, shapes, reduced_basis.features(shapes), residuals
        self.chain.advance(sites.astype(np.intc), *fresh, stiffness, int(rng.integers(2**63)))


def _run(walkers: list[_Walker], rounds: int, stiffness: float, threads: int) -> None:
    parallel_map(lambda walker: walker.advance(rounds, stiffness), walkers, threads)


def _anneal(walkers: list[_Walker], stations: Ints, threads: int) -> None:
    """Pull the chains from the prior into the tolerances."""
    for walker in walkers if len(stations) else []:
        walker.hit(stations)
    for step in range(_MOST_ANNEALING):
        stiffness = 1e-3 * 1.5 ** min(step, 40)
        _run(walkers, 1, stiffness, threads)
        if stiffness > 10 and not any(walker.chain.misfit for walker in walkers):
            return
    raise InputError(
        "No field was found that meets all the conditions: they may contradict each other, or be "
        f"too uneven for so smooth a process. {_REMEDY}"
    )


def _report(walkers: list[_Walker], reduced_basis: ReducedBasis, fields: Floats) -> Attrs:
    chains, floor = [walker.chain for walker in walkers], math.exp(reduced_basis.floor)
    on_floor = float(np.mean(fields < 1.001 * floor))
    if on_floor > 1e-3 or any(chain.overflowed for chain in chains):
        warn(
            "The conditions pull the fields so far from the model that their lowest values are "
            f"not reliable. {_REMEDY}",
            ConvergenceWarning,
        )
    rate = sum(chain.accepted for chain in chains) / sum(chain.proposed for chain in chains)
    attrs: Attrs = {"method": "Markov chain on the storms", "acceptance_rate": round(rate, 4)}
    if on_floor:
        attrs["approximation"] = f"{on_floor:.1g} of the Fréchet values were raised to {floor:.2g}"
    return attrs | {"frechet_floor": round(floor, 4)}


def _polished(field: Floats, aggregates: Aggregates, reduced_basis: ReducedBasis) -> Floats:
    """Newton steps along the smooth kriging basis, and along the rows where that is not enough."""
    log_z, movable = np.log(field), reduced_basis.feature_of[: len(field)] < reduced_basis.patches
    smooth = reduced_basis.basis[: reduced_basis.patches, : len(field)]
    goal = np.where(aggregates.exact, aggregates.target, aggregates.aggregate(log_z[None])[0])
    # Where rows are redundant, those that need not be exact give way.
    weight = np.where(aggregates.exact, 1, 1e-6) / aggregates.tolerance
    allowed = aggregates.tolerance * np.where(aggregates.exact, 1e-8, 1)
    for _ in range(50):
        found = aggregates.aggregate(log_z[None])[0]
        if (np.abs(found - aggregates.target) <= allowed).all():
            return np.exp(log_z)
        gradient = aggregates.gradient(log_z)
        basis = np.vstack([smooth, 0.1 * (gradient.toarray() != 0)]) * movable
        jacobian = weight[:, None] * (gradient @ basis.T)
        log_z += np.linalg.lstsq(jacobian, weight * (goal - found), rcond=1e-12)[0] @ basis
    raise InputError(
        "The areas cannot all be met exactly beside the other conditions. Leave out any area whose "
        "value the others already fix."
    )
