"""Steps 1 and 2 at the stations: which storms hit which, and the storms' values at all of them.

The steps are those of Theorem 1 in Dombry, Éyi-Minko and Ribatet (2013). `exact` sums over subsets,
`gibbs` is the sampler of the paper's section 3, and `augmented` draws both steps in one chain.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from geoextremes._checks import check_choice, check_memory
from geoextremes._errors import ConvergenceWarning, InputError, warn
from geoextremes._ext import partitions, qmc
from geoextremes._ext.augmented import AugmentedChain
from geoextremes._runtime import serial_blas, stream
from geoextremes._types import Attrs, Floats, Ints
from geoextremes.sampling.augmented import Tables
from geoextremes.sampling.exact import MOST_EXACT, PartitionLaw
from geoextremes.sampling.mcmc import CHAINS, ChainRun, warn_of_partitions
from geoextremes.sampling.stations import ExtremalFunctions, Stations
from geoextremes.sampling.truncated import draw_below

MOST_STATIONS = {"auto": np.inf, "exact": MOST_EXACT, "gibbs": 64, "augmented": np.inf}
AUTO_EXACT = 10
# Up to here `auto` tries the Gibbs sampler when the augmented one does not settle.
AUTO_GIBBS = 25

# Of the augmented chain: who hits each station, and the functions' values and scales.
State: TypeAlias = tuple[Ints, Floats, Floats]


@dataclass(frozen=True, eq=False)
class Partitions:
    """Restricted-growth labels of shape (n, k), and block counts of shape (chains, steps)."""

    labels: Ints
    trace: Floats
    attrs: Attrs
    functions: ExtremalFunctions | None = None


def draw_partitions(
    stations: Stations, n: int, method: str, seed: int, threads: int, functions: bool = False
) -> Partitions:
    """n partitions. The augmented method also returns its `functions` on request."""
    drawn = _draw(stations, n, method, seed, threads, functions)
    warn_of_partitions(drawn.attrs, n)
    return drawn


def _draw(
    stations: Stations, n: int, method: str, seed: int, threads: int, functions: bool
) -> Partitions:
    stations.check_size()
    k = len(stations)
    if k > MOST_STATIONS[check_choice("method", method, MOST_STATIONS)]:
        raise InputError(
            f"method={method!r} takes at most {MOST_STATIONS[method]} stations; got {k}. "
            "Use 'augmented' or 'auto'."
        )
    check_memory(n * (16.0 * k + 200), f"{n:,} partitions of {k} stations", "Lower n.")
    _ = stations.factor  # A singular set of stations is refused here, whatever the method.
    if method == "exact" or (method == "auto" and k <= AUTO_EXACT):
        return _exact(stations, n, seed, threads)
    if method != "gibbs":
        run = ChainRun(augmented_chains(stations, seed), *effort(stations), threads)
        if method == "augmented" or run.settled or k > AUTO_GIBBS:
            return _augmented(run, n, functions)
    return _gibbs(stations, n, seed, threads)


def draw_functions(
    stations: Stations, n: int, seed: int, threads: int, method: str = "auto", quiet: bool = False
) -> tuple[ExtremalFunctions, Attrs]:
    """n draws of the extremal functions at the stations, and how they were made.

    With one seed, a larger n begins with the same draws. With `quiet` the caller is to warn of
    poor mixing, by `warn_of_partitions`.
    """
    drawn = _draw(stations, n, method, seed, threads, functions=True)
    if not quiet:
        warn_of_partitions(drawn.attrs, n)
    if drawn.functions is not None:
        return drawn.functions, drawn.attrs
    with serial_blas():
        return _complete(stations, drawn.labels, seed), drawn.attrs


def _exact(stations: Stations, n: int, seed: int, threads: int) -> Partitions:
    law = PartitionLaw(stations, len(stations), 1e-3, threads)
    labels = law.draw(n, stream(seed, "exact"))
    _check_weights(law.error, 0.01)
    attrs: Attrs = {"partition_method": "exact", "weight_error": law.error}
    return Partitions(labels, labels.max(axis=1)[None] + 1.0, attrs)


def _check_weights(error: float, most: float) -> None:
    if not error <= most:
        warn(
            f"The partition weights have a relative error of {error:.2g}. The augmented method "
            "needs no weights.",
            ConvergenceWarning,
        )


def _chain_seeds(seed: int, name: str) -> list[tuple[bool, int]]:
    """Half of the chains start from one block, and half from singletons."""
    seeds = stream(seed, name).integers(2**63, size=CHAINS)
    return [(chain % 2 == 1, int(own)) for chain, own in enumerate(seeds)]


def _recoded(labels: Sequence[Ints]) -> Ints:
    codes = np.array(labels, dtype=np.int32)
    partitions.recode(codes)
    return codes


def _gibbs(stations: Stations, n: int, seed: int, threads: int) -> Partitions:
    event = (stations.variogram, stations.values, stations.spectral.dof)
    shared = int(stream(seed, "weights").integers(2**63))
    tolerance, points = (1e-3, 2048) if len(stations) <= AUTO_EXACT else (1e-2, 128)
    chains = [
        partitions.GibbsChain(*event, singletons, own, shared, tolerance, points)
        for singletons, own in _chain_seeds(seed, "gibbs")
    ]
    run = ChainRun(chains, 2000 // len(stations) ** 2, 200_000 // len(stations) ** 2, threads)
    labels = _recoded(run.collect(n, partitions.GibbsChain.labels))
    error = max(chain.weight_error() for chain in chains)
    _check_weights(error, 0.1)
    attrs: Attrs = {"partition_method": "gibbs", "weight_error": error}
    return Partitions(labels, run.trace[..., 0], attrs | run.diagnostics(n))


def augmented_chains(stations: Stations, seed: int) -> list[AugmentedChain]:
    """The chains at their starts."""
    tables = Tables(stations)
    return [AugmentedChain(tables, *start) for start in _chain_seeds(seed, "augmented")]


def effort(stations: Stations) -> tuple[int, int]:
    """The augmented chain's sweeps between checks for Ctrl-C, and the most in a pilot stage."""
    k = len(stations)
    return 400_000 // k**2, max(min(2_000_000 // k, 20_000), 500)


def state_of(chain: AugmentedChain) -> State:
    """The chain's present state."""
    return chain.labels(), *chain.state()


def functions_of(states: Sequence[State]) -> ExtremalFunctions:
    """The states as draws."""
    _, values, scales = zip(*states, strict=True)
    offsets = np.cumsum([0, *map(len, scales)])
    return ExtremalFunctions(np.concatenate(values), np.concatenate(scales), offsets)


def _augmented(run: ChainRun, n: int, with_functions: bool) -> Partitions:
    functions = None
    if with_functions:
        states = run.collect(n, state_of)
        labels, functions = [state[0] for state in states], functions_of(states)
    else:
        labels = run.collect(n, AugmentedChain.labels)
    attrs: Attrs = {"partition_method": "augmented"}
    return Partitions(_recoded(labels), run.trace[..., 0], attrs | run.diagnostics(n), functions)


def _complete(stations: Stations, labels: Ints, seed: int) -> ExtremalFunctions:
    """Draw each block's function below the other stations; equal blocks are drawn together.

    Each block has its own stream, so that more partitions leave the first ones' functions alone.
    """
    k, dof = len(stations), stations.spectral.dof
    offsets = np.r_[0, np.cumsum(labels.max(axis=1) + 1)]
    blocks = np.zeros(offsets[-1], dtype=np.uint64)
    bits = np.uint64(1) << np.arange(k, dtype=np.uint64)
    for station, bit in enumerate(bits):
        blocks[offsets[:-1] + labels[:, station]] |= bit
    values = np.tile(stations.values, (len(blocks), 1))
    order = np.argsort(blocks, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(blocks[order])) + 1):
        member = (blocks[rows[0]] & bits > 0).astype(np.uint8)
        if not member.all():
            covariance, upper, block_dof, scale = qmc.block_law(
                stations.variogram, stations.values, dof, member
            )
            rng = stream(seed, "truncated", int(blocks[rows[0]]))
            drawn = draw_below(covariance, upper, block_dof, len(rows), rng)
            values[np.ix_(rows, member == 0)] += scale * (drawn - upper)
    scales = np.ones(len(values))
    if stations.spectral.student:
        squares = np.einsum("ij,jk,ik->i", values, stations.precision, values)
        scales = np.sqrt(squares / stream(seed, "scales").chisquare(dof + k, len(values)))
    return ExtremalFunctions(values, scales, offsets)
