"""What the geographic layer needs from any process. Values are unit Fréchet."""

from typing import Protocol, runtime_checkable

from geoextremes._types import Attrs, Floats, Progress


class FieldSampler(Protocol):
    """A seeded ensemble, ready to be drawn in any pieces. It can be pickled."""

    @property
    def attrs(self) -> Attrs:
        """The method, whether it is approximate, and its diagnostics."""

    @property
    def block(self) -> int:
        """Pieces that start at a multiple of this waste no work."""

    def draw(self, start: int, stop: int, threads: int, progress: Progress = None) -> Floats:
        """Realizations start..stop as (stop − start, sites), the same however they are cut."""


class PointwiseLaw(Protocol):
    """The law of one site at a time, given the stations. It can be pickled.

    A site's answer does not depend on which other sites are asked for with it.
    """

    @property
    def attrs(self) -> Attrs:
        """The method, whether it is approximate, and its diagnostics."""

    def quantile(self, sites: Floats, q: Floats, threads: int) -> Floats:
        """Quantiles as (len(q), sites)."""

    def exceedance(self, sites: Floats, levels: Floats, threads: int) -> Floats:
        """P(Z > level) for `levels` of shape (m, sites), which may hold 0 and infinity."""


class SiteLaws(Protocol):
    """A pointwise law at some fixed sites, for one thread."""

    def quantile(self, q: Floats) -> Floats:
        """As `PointwiseLaw.quantile`."""

    def exceedance(self, levels: Floats) -> Floats:
        """As `PointwiseLaw.exceedance`. The answer to a level of NaN is not used."""


@runtime_checkable
class HoldsSites(Protocol):
    """A pointwise law that can keep its work at some sites, for a search that asks many times."""

    def at(self, sites: Floats) -> SiteLaws:
        """The law at these sites. Its memory grows with the sites times the draws."""
