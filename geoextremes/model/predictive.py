"""The law of the value at each site, averaged over what kriging leaves unknown of its margins.

The errors of the GEV parameters enter to first order, as one normal error of the value, or of
its logarithm for amounts. That needs no drawn field, so a map costs little more than without.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import special

from geoextremes._ext.kriged import mixture_tails
from geoextremes._runtime import for_spans
from geoextremes._types import Attrs, Floats
from geoextremes.margins.gev import GEV
from geoextremes.margins.protocol import KrigedMargins
from geoextremes.model.components import Components
from geoextremes.model.sites import Sites
from geoextremes.sampling.contracts import PointwiseLaw

# A conditional law is asked for its quantiles at these normal scores, and interpolated.
_TABLE = np.linspace(-3.6, 3.6, 13)
TABLE_PROBABILITIES = special.ndtr(_TABLE)
# The average is a sum of normal laws, one for each step of the normal score.
_STEP, _WIDTH = 0.3, 0.18
_CONDITIONAL_STEPS, _UNCONDITIONAL_STEPS = 16, 25
# An amount's logarithm goes over into a straight line below this share of the location.
_LINEAR_BELOW = 0.2
# A Newton step from a score that is right to this leaves an error of about its square.
_MOST_STEPS, _TOLERANCE = 60, 3e-3
_SITES_A_TASK = 4096


@dataclass(frozen=True, eq=False)
class Predictive:
    """It answers as a `Mixture` does. Without a conditional `law` the values are unit Fréchet.

    `root` adds the errors of the coefficients, as in `KrigedMargins.covariance`.
    """

    margins: KrigedMargins
    law: PointwiseLaw | None = None
    root: Mapping[str, Floats] | None = None

    @classmethod
    def of(cls, model: Components, law: PointwiseLaw | None, uncertain: bool) -> "Predictive":
        """With the kriging variance, and if `uncertain` with the model's parameter law too."""
        assert isinstance(model.margins, KrigedMargins)
        if not uncertain or model.parameter_law is None:
            return cls(model.margins, law)
        return cls(model.margins, law, model.parameter_law.roots(model.margins.coefficients))

    def described(self, attrs: Attrs) -> Attrs:
        """The attrs of the same map at the estimates, with what this adds."""
        source = "kriging variance" if self.root is None else "kriging and sampling variance"
        notes = [attrs.get("approximation"), f"the margins' {source} enters to first order"]
        attrs = attrs | {"approximation": "; ".join(str(note) for note in notes if note)}
        return attrs if self.root is None else attrs | {"parameter_draws": "none"}

    def level(self, sites: Sites, tail: Floats, threads: int) -> Floats:
        """The values, as (len(tail), sites), beyond which the probability `tail` lies."""
        table, levels = self._table(sites, threads), np.empty((len(tail), len(sites)))

        def fill(start: int, stop: int) -> None:
            local = self._at(sites[start:stop])
            mixture = _NormalMixture.of(local, None if table is None else table[:, start:stop])
            levels[:, start:stop] = local.value(np.array([mixture.level(own) for own in tail]))

        for_spans(fill, len(sites), _SITES_A_TASK, threads)
        return levels

    def tail(self, sites: Sites, levels: Floats, threads: int) -> Floats:
        """The probability of a value more extreme than `levels`, of shape (m, sites)."""
        table, tails = self._table(sites, threads), np.empty(levels.shape)

        def fill(start: int, stop: int) -> None:
            local = self._at(sites[start:stop])
            mixture = _NormalMixture.of(local, None if table is None else table[:, start:stop])
            tails[:, start:stop] = [
                mixture.tail(own) for own in local.linked(levels[:, start:stop])
            ]

        for_spans(fill, len(sites), _SITES_A_TASK, threads)
        return tails

    def bounds(self, sites: Sites, tail: Floats, q: Floats, threads: int) -> Floats:
        """Quantiles `q` of the unconditional levels, as (len(tail), len(q), sites)."""
        bounds = np.empty((len(tail), len(q), len(sites)))
        gumbel = -np.log(-np.log1p(-tail))[:, None]

        def fill(start: int, stop: int) -> None:
            local = self._at(sites[start:stop])
            centre, variance = local.moments(gumbel)
            moves = local.sign * special.ndtri(q)[:, None] * np.sqrt(variance)[:, None]
            bounds[..., start:stop] = local.value(centre[:, None] + moves)

        for_spans(fill, len(sites), _SITES_A_TASK, threads)
        return bounds

    def _at(self, sites: Sites) -> "_Local":
        covariance = self.margins.covariance(sites.columns, self.root)
        return _Local(sites.gev(self.margins), covariance, self.margins.amounts)

    def _table(self, sites: Sites, threads: int) -> Floats | None:
        if self.law is None:
            return None
        frechet = self.law.quantile(sites.coordinates, TABLE_PROBABILITIES, threads)
        return np.log(np.clip(frechet, 1e-30, 1e30))


@dataclass(frozen=True, eq=False)
class _Local:
    """The margins at some sites, and a scale that rises with z and on which errors are normal."""

    gev: GEV
    covariance: Floats
    amounts: bool

    @property
    def sign(self) -> int:
        return -1 if self.gev.minima else 1

    def linked(self, values: Floats) -> Floats:
        if self.amounts:
            values = np.arcsinh(values / (_LINEAR_BELOW * self.gev.loc))
        return self.sign * values

    def value(self, linked: Floats) -> Floats:
        if self.amounts:
            return _LINEAR_BELOW * self.gev.loc * np.sinh(self.sign * linked)
        return self.sign * linked

    def moments(self, gumbel: Floats) -> tuple[Floats, Floats]:
        """The linked value at each log z, and the variance of its error."""
        gev, c = self.gev, self.covariance
        shape = np.where(np.abs(gev.shape) < 1e-6, 1e-6, gev.shape)
        growth = np.expm1(shape * gumbel)
        by_scale = gev.signed_scale / shape * growth
        by_shape = (gev.signed_scale * gumbel * (1 + growth) - by_scale) / shape
        variance = c[0, 0] + by_scale * (2 * c[0, 1] + by_scale * c[1, 1])
        variance += by_shape * (2 * c[0, 2] + 2 * by_scale * c[1, 2] + by_shape * c[2, 2])
        values = gev.loc + by_scale
        if self.amounts:
            variance /= values**2 + (_LINEAR_BELOW * gev.loc) ** 2
        return self.linked(values), np.maximum(variance, 0)


@dataclass(frozen=True, eq=False)
class _NormalMixture:
    """Normal laws with `centres` and `deviations` (sites, steps), and common `weights`."""

    centres: Floats
    deviations: Floats
    weights: Floats

    @classmethod
    def of(cls, local: _Local, table: Floats | None) -> "_NormalMixture":
        """A normal score is a step plus a small normal rest, which keeps the sum smooth."""
        steps = _UNCONDITIONAL_STEPS if table is None else _CONDITIONAL_STEPS
        scores = _STEP * np.arange(-steps - 1, steps + 2)
        if table is None:
            gumbel = -np.log(-special.log_ndtr(scores))[:, None]
        else:
            gumbel = _interpolated(table, scores)
        centres, variance = local.moments(gumbel)
        slope = (centres[2:] - centres[:-2]) / (2 * _STEP)
        bend = np.diff(centres, 2, axis=0) / _STEP**2
        centres = centres[1:-1] + bend * _WIDTH**2 / 2
        deviations = np.sqrt(variance[1:-1] + (_WIDTH * slope) ** 2 + 1e-24)
        weights = np.exp(-(scores[1:-1] ** 2) / (2 * (1 - _WIDTH**2)))
        return cls(centres.T.copy(), deviations.T.copy(), weights / weights.sum())

    def tail(self, levels: Floats) -> Floats:
        """The probability above one level a site."""
        levels = np.ascontiguousarray(levels)
        tails, _ = mixture_tails(self.centres, self.deviations, self.weights, levels)
        return np.minimum(tails, 1)

    def level(self, tail: float) -> Floats:
        """Newton's method on the normal score, within a bracket. Each site stops by itself."""
        # The smaller of the two tails is the one that keeps its digits.
        side, wanted = (1, special.ndtri(tail)) if tail < 0.5 else (-1, special.ndtri(1 - tail))
        centres = side * self.centres
        ends = centres - wanted * self.deviations
        low, high = ends.min(axis=1), ends.max(axis=1)
        middle = len(self.weights) // 2
        near = middle + int(np.clip(-side * wanted / _STEP, -middle, middle))
        rise = np.hypot(centres[:, near] - centres[:, middle], wanted * self.deviations[:, near])
        levels, active = np.clip(centres[:, middle] + rise, low, high), np.arange(len(low))
        for _ in range(_MOST_STEPS):
            here, deviations = levels[active], self.deviations[active]
            tails, density = mixture_tails(centres[active], deviations, self.weights, here)
            score = special.ndtri(np.minimum(tails, 1))
            low[active] = np.where(score > wanted, here, low[active])
            high[active] = np.where(score > wanted, high[active], here)
            with np.errstate(all="ignore"):
                moved = here + (score - wanted) * np.exp(-(score**2) / 2) / density
            inside = (low[active] <= moved) & (moved <= high[active])
            levels[active] = np.where(inside, moved, (low[active] + high[active]) / 2)
            active = active[~(inside & (np.abs(score - wanted) < _TOLERANCE))]
            if not len(active):
                break
        return side * levels


def _interpolated(table: Floats, scores: Floats) -> Floats:
    """Monotone cubics through the table, and straight lines beyond it."""
    from scipy.interpolate import PchipInterpolator  # slow to import

    inside = np.clip(scores, _TABLE[0], _TABLE[-1])
    slopes = np.diff(table, axis=0)[np.where(scores < 0, 0, -1)] / (_TABLE[1] - _TABLE[0])
    return PchipInterpolator(_TABLE, table)(inside) + slopes * (scores - inside)[:, None]
