"""Single spectral functions ("storms") of a Gaussian-driven process."""

import numpy as np

from geoextremes._types import Floats, Ints
from geoextremes.sampling.layout import Layout
from geoextremes.sampling.spectral import Spectral


class Storms:
    """A stream of storms at the sites of a layout, on the Gaussian scale, in single precision."""

    def __init__(self, spectral: Spectral, layout: Layout, rng: np.random.Generator) -> None:
        self.spectral, self.layout, self.rng = spectral, layout, rng
        self.stock: Floats = np.empty((0, layout.size), np.float32)

    def fields(self, count: int) -> Floats:
        """Draws of the Gaussian field W."""
        if len(self.stock) < count:
            generator = self.layout.generator
            batch = generator.draw(self.rng, max(count - len(self.stock), generator.batch))
            self.stock = np.vstack([self.stock, batch])
        taken, self.stock = self.stock[:count], self.stock[count:]
        return taken.take(self.layout.columns, axis=1)

    def variogram(self, anchors: Ints) -> Floats:
        """From each anchor to every site, in double precision."""
        sites = self.layout.sites[:, self.layout.columns]
        return self.layout.table.between(sites[:, anchors], sites)

    def through(self, anchors: Ints) -> Floats:
        """A storm for each anchor, from the spectral law tilted by the storm's value there."""
        stored, columns = self.layout.stored, self.layout.columns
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
