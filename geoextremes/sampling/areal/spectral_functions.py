"""Single spectral functions ("storms") of a Gaussian-driven process.

Each is drawn normalised to 1 at a site, by the laws in Dombry, Engelke and Oesting (2016).
"""

import numpy as np

from geoextremes._types import Floats, Ints
from geoextremes.sampling.site_order import SiteOrder
from geoextremes.sampling.spectral import Spectral


class SpectralFunctions:
    """A stream of storms at the ordered sites, on the Gaussian scale, in single precision."""

    def __init__(self, spectral: Spectral, site_order: SiteOrder, rng: np.random.Generator) -> None:
        self.spectral, self.site_order, self.rng = spectral, site_order, rng
        self.stock: Floats = np.empty((0, site_order.size), np.float32)

    def fields(self, count: int) -> Floats:
        """Draws of the Gaussian field W."""
        if len(self.stock) < count:
            generator = self.site_order.generator
            batch = generator.draw(self.rng, max(count - len(self.stock), generator.batch))
            self.stock = np.vstack([self.stock, batch])
        taken, self.stock = self.stock[:count], self.stock[count:]
        return taken.take(self.site_order.columns, axis=1)

    def variogram(self, anchors: Ints) -> Floats:
        """From each anchor to every site, in double precision."""
        sites = self.site_order.sites[:, self.site_order.columns]
        return self.site_order.table.between(sites[:, anchors], sites)

    def through(self, anchors: Ints) -> Floats:
        """A storm for each anchor, from the spectral law tilted by the storm's value there."""
        stored, columns = self.site_order.stored, self.site_order.columns
        if stored is None:
            g = self.variogram(anchors).astype(np.float32)
        else:
            g = stored[columns[anchors]].take(columns, axis=1)
        storms = self.fields(len(anchors))
        at_anchor = storms[np.arange(len(anchors)), anchors, None]
        if not self.spectral.student:
            return storms - g - at_anchor
        tilted = np.sqrt(self.rng.chisquare(self.spectral.dof + 1, at_anchor.shape))
        return storms + (1 - g) * (tilted - at_anchor).astype(np.float32)

    def normalised(self, count: int, weights: Floats) -> Floats:
        """Unit Fréchet spectral functions whose weighted mean is 1."""
        storms = self.through(self.rng.choice(len(weights), count, p=weights)).astype(float)
        if self.spectral.student:
            storms /= storms[:, weights > 0].max(axis=1, keepdims=True)
        functions = self.spectral.to_frechet(storms)
        return functions / (functions @ weights)[:, None]
