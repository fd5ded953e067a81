"""What the samplers ask of a generator of Gaussian fields."""

from abc import ABC, abstractmethod

import numpy as np

from geoextremes._types import Attrs, Floats


class GaussianFields(ABC):
    """Draws rows in single precision. A log-Gaussian field is known up to a constant only.

    Fields can be drawn up to the end of any of the `stages`, and continued from there. A multiple
    of `group` rows wastes no work, and `batch` rows are drawn efficiently. A stream of rows is
    the same however it is cut into such multiples.
    """

    attrs: Attrs
    stages: list[int]
    group: int
    batch: int

    @abstractmethod
    def grow(self, known: Floats, stop: int, rng: np.random.Generator) -> Floats:
        """Draw the sites that follow the columns of `known`, up to `stop`, given each row."""

    def draw(self, rng: np.random.Generator, count: int, stop: int | None = None) -> Floats:
        """Independent fields, one a row, at the sites up to `stop`; by default at all."""
        return self.grow(np.empty((count, 0), np.float32), stop or self.stages[-1], rng)
