"""The law of the value at each site, averaged over what kriging leaves unknown of its margins.

The errors of the GEV parameters enter to first order, as one normal error of the value, or of
its logarithm for amounts. That needs no drawn field, so a map costs little more than without.
An interval's ends are the levels at the likeliest errors that move a level so far.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import special

from geoextremes._ext.kriged import NormalMixtures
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
# The average is a sum of normal laws, one for each step of the normal score: half the table's.
_STEP, _WIDTH = 0.3, 0.18
_CONDITIONAL_STEPS, _UNCONDITIONAL_STEPS = 16, 25
# An amount's logarithm goes over into a straight line below this share of the location.
_LINEAR_BELOW = 0.2
_SITES_A_TASK = 2048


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
            mixtures = _mixtures(local, None if table is None else table[:, start:stop])
            levels[:, start:stop] = local.value(mixtures.levels(-special.ndtri(tail)))

        for_spans(fill, len(sites), _SITES_A_TASK, threads)
        return levels

    def tail(self, sites: Sites, levels: Floats, threads: int) -> Floats:
        """The probability of a value more extreme than `levels`, of shape (m, sites)."""
        table, tails = self._table(sites, threads), np.empty(levels.shape)

        def fill(start: int, stop: int) -> None:
            local = self._at(sites[start:stop])
            mixtures = _mixtures(local, None if table is None else table[:, start:stop])
            tails[:, start:stop] = mixtures.tails(local.linked(levels[:, start:stop]))

        for_spans(fill, len(sites), _SITES_A_TASK, threads)
        return tails

    def bounds(self, sites: Sites, tail: Floats, q: Floats, threads: int) -> Floats:
        """Quantiles `q` of the unconditional levels, as (len(tail), len(q), sites)."""
        bounds = np.empty((len(tail), len(q), len(sites)))
        gumbel = -np.log(-np.log1p(-tail))

        def fill(start: int, stop: int) -> None:
            local = self._at(sites[start:stop])
            bounds[..., start:stop] = [local.bounds(own, special.ndtri(q)) for own in gumbel]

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
        by_loc, by_scale, by_shape = self._slopes(gumbel)
        variance = by_loc**2 * c[0, 0] + by_scale * (2 * by_loc * c[0, 1] + by_scale * c[1, 1])
        variance += by_shape * (
            2 * by_loc * c[0, 2] + by_scale * (2 * c[1, 2]) + by_shape * c[2, 2]
        )
        values = gev.loc + by_scale
        if self.amounts:
            variance /= values**2 + (_LINEAR_BELOW * gev.loc) ** 2
        return self.linked(values), np.maximum(variance, 0)

    def bounds(self, gumbel: Floats, scores: Floats) -> Floats:
        """The level at one log z after errors of these normal scores, as (scores, sites).

        The errors lie along the direction that moves the level most for its probability. A level
        is convex in the shape, so its far end lies further out.
        """
        gev, slopes = self.gev, np.array(self._slopes(gumbel))
        direction = (self.covariance * slopes).sum(axis=1)
        direction /= np.sqrt(np.maximum((direction * slopes).sum(axis=0), 1e-300))
        of_loc, of_scale, of_shape = direction[:, None] * scores[:, None]
        loc = gev.loc * np.exp(of_loc) if self.amounts else gev.loc + of_loc
        moved = GEV(loc, gev.scale * np.exp(of_scale), gev.shape + of_shape, gev.minima)
        return moved.from_gumbel(gumbel)

    def _slopes(self, gumbel: Floats) -> tuple[Floats, Floats, Floats]:
        """The derivatives of the value at each log z, in the parameters of `covariance`."""
        gev, scale = self.gev, self.gev.signed_scale
        shape = np.where(np.abs(gev.shape) < 1e-6, 1e-6, gev.shape)
        by_scale = scale / shape * np.expm1(shape * gumbel)
        by_shape = gumbel * (scale / shape + by_scale) - by_scale / shape
        return gev.loc if self.amounts else np.ones_like(gev.loc), by_scale, by_shape


def _mixtures(local: _Local, table: Floats | None) -> NormalMixtures:
    """A normal score is a step plus a small normal rest, which keeps the sum smooth."""
    steps = _UNCONDITIONAL_STEPS if table is None else _CONDITIONAL_STEPS
    scores = _STEP * np.arange(-steps - 1, steps + 2)
    if table is None:
        gumbel = -np.log(-special.log_ndtr(scores))[:, None]
    else:
        gumbel = _at_half_steps(table, len(scores))
    centres, variance = local.moments(gumbel)
    rises, share = np.diff(centres, axis=0), _WIDTH / _STEP
    centres = centres[1:-1] + (rises[1:] - rises[:-1]) * (share**2 / 2)
    deviations = np.sqrt(variance[1:-1] + ((rises[1:] + rises[:-1]) * (share / 2)) ** 2 + 1e-24)
    weights = np.exp(-(scores[1:-1] ** 2) / (2 * (1 - _WIDTH**2)))
    return NormalMixtures(centres, deviations, weights / weights.sum(), _STEP)


def _at_half_steps(table: Floats, count: int) -> Floats:
    """`count` rows: the table's, monotone cubics between them, and straight lines beyond."""
    rises = np.maximum(np.diff(table, axis=0), 1e-100)
    slopes = np.vstack([rises[:1], 2 / (1 / rises[1:] + 1 / rises[:-1]), rises[-1:]])
    inside = np.empty((2 * len(table) - 1, table.shape[1]))
    inside[::2] = table
    inside[1::2] = table[:-1] + rises / 2 + (slopes[:-1] - slopes[1:]) / 8
    beyond = np.arange(1, (count - len(inside)) // 2 + 1)[:, None] / 2
    return np.vstack([table[0] - beyond[::-1] * rises[0], inside, table[-1] + beyond * rises[-1]])
