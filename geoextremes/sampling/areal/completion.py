"""One condition, met exactly by completing an unconditional field with one more storm.

Mecke's formula gives the law of Z given ℓ(Z) = x as that of max(Z′, ζY), where Z′ is an
unconditional field, Y a spectral function and ζ solves ℓ = x, weighted by S/(ζ^α D). D is the
derivative of ℓ in log ζ, and S the new storm's share of the field. For a low x nearly every Z′ is
too high already, so Z′ is held as the maximum of K independent parts, each 1/K of a field, and a
step redraws only one of them.
"""

from collections.abc import Callable
from functools import partial
from typing import Protocol

import numpy as np

from geoextremes._errors import InputError
from geoextremes._runtime import serial_blas, stream
from geoextremes._types import Attrs, Floats, Ints, Progress
from geoextremes.sampling.areal.functionals import Condition, Homogeneous
from geoextremes.sampling.areal.roots import rising_roots
from geoextremes.sampling.areal.thinning import StoredFields, merged, run_chains

PILOT_FIELDS = 64
_PARTS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64)
_MOST_THINNING = 256
# A functional that can fall is scanned at this many amplitudes, for a interval of ±2%.
_SCAN, _TOLERANCE = 128, 0.02
REMEDY = "The value may lie very far in a tail of the model. Check it, or raise n."


class FieldSource(Protocol):
    """Independent draws from a process with α-Fréchet margins."""

    @property
    def alpha(self) -> float: ...

    @property
    def attrs(self) -> Attrs: ...

    def fields(self, count: int) -> Floats:
        """The next unconditional fields."""

    def storms(self, count: int, weights: Floats) -> Floats:
        """The next spectral functions, with the weighted mean 1."""


def completion_sampler(
    source: FieldSource, condition: Condition, n: int, seed: int, progress: Progress = None
) -> StoredFields:
    """`n` fields that meet the condition."""
    rng = stream(seed, "completion")
    with serial_blas():
        pilot = source.fields(PILOT_FIELDS)
        sites, rises = pilot.shape[1], True
        if isinstance(condition, Homogeneous):
            condition.check(pilot)
            rises = never_falls(condition, pilot, rng)
        parts = _best_parts(condition, pilot, source.alpha) if rises else 1
        complete = partial(_solved if rises else _scanned, condition, source.alpha, rng)
        chains = _Chains(source, condition, complete, (parts, chain_count(n, sites), sites), rng)
        chains.start()
        fields, attrs = run_chains(chains.advance, n, _MOST_THINNING, REMEDY, progress)
    attrs |= {"acceptance_rate": round(chains.accepted / chains.proposed, 4)}
    attrs |= {"method": "Metropolis-Hastings, completing a field with one storm"}
    if not rises:
        attrs["approximation"] = (
            f"fields within {_TOLERANCE:.0%} of the value are rescaled to meet it"
        )
    return StoredFields(fields, merged(source.attrs, attrs))


def chain_count(n: int, sites: int) -> int:
    """More chains share the interpreter's overhead, but each needs its own burn-in."""
    return int(np.clip(max(n // 128, min(n // 20, 2000 // sites)), 4, 256))


def never_falls(functional: Homogeneous, fields: Floats, rng: np.random.Generator) -> bool:
    """Whether raising some sites of these fields never lowers the functional."""
    before = functional.evaluate(fields)
    for share in (0.03, 0.2, 0.5, 1.0):
        raised = np.maximum(fields, rng.permutation(fields) * (rng.random(fields.shape) < share))
        if (functional.evaluate(raised) < before * (1 - 1e-9)).any():
            return False
    return True


class _Chains:
    def __init__(
        self,
        source: FieldSource,
        condition: Condition,
        complete: Callable[[Floats, Floats], tuple[Floats, Floats]],
        shape: tuple[int, int, int],
        rng: np.random.Generator,
    ) -> None:
        self.source, self.complete, self.rng = source, complete, rng
        weights = getattr(condition, "weights", None)
        self.weights = np.full(shape[2], 1 / shape[2]) if weights is None else weights
        self.parts, self.fields = np.zeros(shape), np.zeros(shape[1:])
        self.log_weight = np.full(shape[1], -np.inf)
        self.steps = self.proposed = self.accepted = 0

    def start(self) -> None:
        """Run until every part of every chain is filled."""
        for _ in range(2000):
            self.advance(1)
            if self.parts.any(axis=2).all():
                return
        raise InputError(f"No field was found that meets the condition. {REMEDY}")

    def advance(self, steps: int) -> Floats:
        count, chains, _ = self.parts.shape
        for _ in range(steps):
            part = self.steps % count
            fresh = self.source.fields(chains) / count ** (1 / self.source.alpha)
            base = np.maximum(fresh, np.delete(self.parts, part, axis=0).max(axis=0, initial=0))
            fields, log_weight = self.complete(base, self.source.storms(chains, self.weights))
            taken = log_weight > self.log_weight - self.rng.exponential(size=chains)
            self.parts[part, taken], self.fields[taken] = fresh[taken], fields[taken]
            self.log_weight[taken] = log_weight[taken]
            self.steps, self.proposed = self.steps + 1, self.proposed + chains
            self.accepted += int(taken.sum())
        return self.fields.copy()


def _best_parts(condition: Condition, pilot: Floats, alpha: float) -> int:
    """The K that needs the fewest steps to renew all parts."""
    costs = []
    for count in _PARTS:
        fits = np.mean(condition.evaluate(pilot / count ** (1 / alpha)) < condition.value)
        costs.append(count * (1 + np.log(count)) / fits if fits > 0.05 else np.inf)
    if np.isinf(min(costs)):
        raise InputError(
            "The value is so low that the model all but rules it out. Check it and its units."
        )
    return _PARTS[int(np.argmin(costs))]


def _solved(
    condition: Condition, alpha: float, rng: np.random.Generator, base: Floats, storms: Floats
) -> tuple[Floats, Floats]:
    """The completed fields and their log weights, for a condition that never falls."""
    fields, log_weight = base.copy(), np.full(len(base), -np.inf)
    rows = np.flatnonzero(condition.evaluate(base) < condition.value)
    if not rows.size:
        return fields, log_weight
    base, storms = base[rows], storms[rows]

    def miss(log_zeta: Floats, which: Ints) -> Floats:
        trial = np.maximum(base[which], np.exp(log_zeta)[:, None] * storms[which])
        return condition.evaluate(trial) - condition.value

    slope = condition.slope(base, np.ones(base.shape, bool))
    precision = 1e-13 * abs(condition.value) + 1e-12 * np.minimum(slope, abs(condition.value) + 1)
    log_zeta = rising_roots(miss, _first_visible(base, storms), precision)
    met = np.isfinite(log_zeta)
    rows, log_zeta = rows[met], log_zeta[met]
    fields[rows] = np.maximum(base[met], np.exp(log_zeta)[:, None] * storms[met])
    slope = condition.slope(fields[rows], fields[rows] > base[met])
    log_weight[rows] = -alpha * log_zeta - np.log(slope)
    return fields, log_weight


def _first_visible(base: Floats, storms: Floats) -> Floats:
    """The log ζ at which each storm first shows."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.log(np.fmin.reduce(base / storms, axis=1))


def _scanned(
    condition: Condition, alpha: float, rng: np.random.Generator, base: Floats, storms: Floats
) -> tuple[Floats, Floats]:
    """As `_solved` for any homogeneous functional, with ζ summed over a interval around the value.

    The shares are those of Σ z⁴. They favour the highest storm, which keeps the weights even.
    """
    fields, log_weight = base.copy(), np.full(len(base), -np.inf)
    alone = condition.evaluate(storms)
    highs = np.log(condition.value / np.clip(alone, 1e-6, 1)) + 3
    for row, (low, high) in enumerate(zip(_first_visible(base, storms), highs, strict=True)):
        step = max(high - low, 3) / _SCAN
        log_zeta = low + step * (np.arange(_SCAN) + rng.random())
        trials = np.maximum(base[row], np.exp(log_zeta)[:, None] * storms[row])
        ratio = condition.evaluate(trials) / condition.value
        mass = (trials / trials.max(axis=1, keepdims=True)) ** 4
        share = (mass * (trials > base[row])).sum(axis=1) / mass.sum(axis=1)
        weights = (np.abs(ratio - 1) < _TOLERANCE) * share * np.exp(-alpha * (log_zeta - low))
        if total := weights.sum():
            chosen = rng.choice(_SCAN, p=weights / total)
            fields[row] = trials[chosen] / ratio[chosen]
            log_weight[row] = np.log(step * total) - alpha * low
    return fields, log_weight
