"""Fields given many areal conditions and station values, by a Markov chain on the storms."""

import math
from dataclasses import dataclass

import numpy as np

from geoextremes._errors import ConvergenceWarning, InputError, warn
from geoextremes._ext.storms import Chain
from geoextremes._runtime import parallel_map, serial_blas, stop_if_interrupted, stream
from geoextremes._types import Attrs, Floats, Ints, Progress
from geoextremes.sampling.areal.ensembles import StoredFields, merged, run_chains
from geoextremes.sampling.areal.patchwork import CHAINS, Patchwork
from geoextremes.sampling.areal.storms import Storms
from geoextremes.sampling.areal.windows import Windows
from geoextremes.sampling.layout import Layout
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
    windows: Windows,
    stations: tuple[Floats, Floats] | None,
    n: int,
    seed: int,
    threads: int,
    progress: Progress = None,
) -> StoredFields:
    """`n` fields at distinct isotropic `sites`, inside all windows and through the stations."""
    places, frechet = stations or (sites[:0], np.empty(0))
    everywhere = np.vstack([sites, places])
    first, position = distinct(everywhere)
    everywhere, gauged = everywhere[first], position[len(sites) :]
    with serial_blas():
        layout = Layout(spectral, sites[:0], everywhere, threads)
        pilot, *streams = (Storms(spectral, layout, stream(seed, c)) for c in range(CHAINS + 1))
        patchwork = Patchwork(pilot, everywhere, windows, gauged, frechet)
        walkers = [_Walker(storms, patchwork) for storms in streams]
        _anneal(walkers, gauged, threads)

        def advance(rounds: int) -> Floats:
            _run(walkers, rounds, math.inf, threads)
            fields = np.array([walker.chain.field[: len(sites)] for walker in walkers], float)
            return spectral.to_frechet(fields)

        fields, attrs = run_chains(advance, n, MOST_THINNING, _REMEDY, progress)
        attrs = merged(layout.generator.attrs, attrs, _report(walkers, patchwork, fields))
        fields[:, gauged[gauged < len(sites)]] = frechet[gauged < len(sites)]
        if windows.exact.any():
            fields = np.array([_polished(field, windows, patchwork) for field in fields])
            note = "areas are met within a narrow window, then exactly by a smooth correction"
            attrs = merged(attrs, {"approximation": note})
    return StoredFields(fields, attrs)


@dataclass(eq=False)
class _Walker:
    """A chain, and the fresh Gaussian fields that it feeds on."""

    storms: Storms
    patchwork: Patchwork

    def __post_init__(self) -> None:
        patchwork = self.patchwork
        self.chain = Chain(patchwork)
        conditions = len(patchwork.signs) + len(patchwork.ceiling) - patchwork.patches
        # A round holds this much work.
        self.steps, self.births = 8 * conditions + 24, 8 + patchwork.population / 5
        # Every feature gets the same attention, whatever its size.
        self.attention = np.cumsum(patchwork.averages.sum(axis=0))

    def hit(self, stations: Ints) -> None:
        """Start with one storm for each station."""
        patchwork, student = self.patchwork, self.storms.spectral.student
        for k, storm in enumerate(self.storms.through(stations), patchwork.patches):
            y = patchwork.features(storm[None])[0]
            spread, shift = (
                (patchwork.ceiling[k] / y[k], 0) if student else (1, patchwork.ceiling[k])
            )
            storm, y = spread * storm + shift, spread * y + shift
            below = np.minimum(y, patchwork.ceiling * 0.99 if student else patchwork.ceiling - 0.01)
            below[k] = patchwork.ceiling[k]
            storm = storm + (below - y) @ patchwork.kriging
            self.chain.insert(storm.astype(np.float32), below, spread)

    def advance(self, rounds: int, stiffness: float) -> None:
        steps, births = rounds * self.steps, rounds * self.births
        calls = math.ceil((steps / 4 + births) * len(self.attention) / _VALUES_A_CALL)
        for _ in range(calls):
            stop_if_interrupted()
            self._call(math.ceil(steps / calls), math.ceil(births / calls), stiffness)

    def _call(self, steps: int, births: int, stiffness: float) -> None:
        patchwork, rng = self.patchwork, self.storms.rng
        sites = np.searchsorted(self.attention, rng.random(steps) * self.attention[-1])
        coins = rng.integers(2, size=2 * births, dtype=np.uint8)
        shapes = self.storms.through(rng.integers(len(self.attention), size=coins.sum()))
        residuals = self.storms.fields(1 + steps // _TURNS_A_RESIDUAL)
        residuals -= patchwork.features(residuals).astype(np.float32) @ patchwork.kriging
        fresh = coins, shapes, patchwork.features(shapes), residuals
        self.chain.advance(sites.astype(np.intc), *fresh, stiffness, int(rng.integers(2**63)))


def _run(walkers: list[_Walker], rounds: int, stiffness: float, threads: int) -> None:
    parallel_map(lambda walker: walker.advance(rounds, stiffness), walkers, threads)


def _anneal(walkers: list[_Walker], stations: Ints, threads: int) -> None:
    """Pull the chains from the prior into the windows."""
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


def _report(walkers: list[_Walker], patchwork: Patchwork, fields: Floats) -> Attrs:
    chains, floor = [walker.chain for walker in walkers], math.exp(patchwork.floor)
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


def _polished(field: Floats, windows: Windows, patchwork: Patchwork) -> Floats:
    """Newton steps along the smooth kriging basis, and along the rows where that is not enough."""
    log_z, movable = np.log(field), patchwork.feature_of[: len(field)] < patchwork.patches
    smooth = patchwork.basis[: patchwork.patches, : len(field)]
    goal = np.where(windows.exact, windows.target, windows.aggregate(log_z[None])[0])
    # Where rows are redundant, those that need not be exact give way.
    weight = np.where(windows.exact, 1, 1e-6) / windows.tolerance
    allowed = windows.tolerance * np.where(windows.exact, 1e-8, 1)
    for _ in range(50):
        found = windows.aggregate(log_z[None])[0]
        if (np.abs(found - windows.target) <= allowed).all():
            return np.exp(log_z)
        gradient = windows.gradient(log_z)
        basis = np.vstack([smooth, 0.1 * (gradient.toarray() != 0)]) * movable
        jacobian = weight[:, None] * (gradient @ basis.T)
        log_z += np.linalg.lstsq(jacobian, weight * (goal - found), rcond=1e-12)[0] @ basis
    raise InputError(
        "The areas cannot all be met exactly beside the other conditions. Leave out any area whose "
        "value the others already fix."
    )
