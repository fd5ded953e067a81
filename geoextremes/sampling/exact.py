"""The law of the partition of a few stations, from the weights of all their subsets.

Step 1 of Theorem 1 in Dombry, Éyi-Minko and Ribatet (2013). With w a block's weight, the total
over the partitions of a set S is T(S) = Σ w(B) T(S − B), over the blocks B that hold S's first
station. Drawing B by its term, again and again, gives independent partitions.
"""

import numpy as np

from geoextremes._ext import partitions
from geoextremes._types import Ints
from geoextremes.sampling.orthant import block_weights
from geoextremes.sampling.stations import Stations

MOST_EXACT = 16


class PartitionLaw:
    """The weights of every block of the first `size` stations; later ones are ceilings only.

    `log_total` is the log of the normalising constant, and `error` its relative standard error.
    """

    def __init__(self, stations: Stations, size: int, tolerance: float, threads: int) -> None:
        self.size = size
        members = np.arange(1, 2**size)[:, None] >> np.arange(min(len(stations), 63)) & 1
        members = np.pad(members, [(0, 0), (0, len(stations) - members.shape[1])])
        self.log_weights, errors = np.zeros(2**size), np.zeros(2**size)
        # A rough pass finds the few blocks that are likely enough to need a careful one.
        chosen = np.arange(1, 2**size)
        for aim, points in ((1e-2, 128), (5 * tolerance, 2048), (tolerance, 16384)):
            if chosen.size:
                intensity, chance = block_weights(
                    stations, members[chosen - 1], aim, points, threads
                )
                self.log_weights[chosen] = intensity + chance.log_value
                errors[chosen] = chance.error
                self.totals = partitions.subset_totals(self.log_weights)
            shares = errors * np.exp(self.log_weights + self.totals[::-1] - self.totals[-1])
            chosen = np.flatnonzero(shares > tolerance / 10)
        self.log_total = float(self.totals[-1])
        self.error = float(np.sqrt(np.sum(shares**2)))

    def draw(self, n: int, rng: np.random.Generator) -> Ints:
        """Independent partitions, as restricted-growth labels."""
        labels = np.empty((n, self.size), dtype=np.int32)
        for start in range(0, n, 1024):
            part, seed = labels[start : start + 1024], int(rng.integers(2**63))
            partitions.draw_exact(self.log_weights, self.totals, part, seed)
        return labels
