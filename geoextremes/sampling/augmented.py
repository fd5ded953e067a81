"""The tables that the augmented chain reads; ext/augmented.pyx has its law and its moves."""

import numpy as np

from geoextremes._ext.memory import aligned_zeros
from geoextremes._types import Floats
from geoextremes.sampling.stations import Stations

MOST_REFLECTIONS = 12
# A split-merge move costs the cube of the stations: past these it is made less often, and never.
SPLIT_STATIONS, MOST_SPLIT_STATIONS = 200, 600


class Tables:
    """Each station's law given all the others, with rows padded for vector instructions."""

    def __init__(self, stations: Stations) -> None:
        precision, values = stations.precision, stations.values
        self.dof = stations.spectral.dof
        # A lone log-Gaussian station has no law given the others, and needs none.
        variance = 1 / np.maximum(np.diag(precision), 1e-300)
        kriging = -precision * variance[:, None]
        np.fill_diagonal(kriging, 0)
        if stations.spectral.student:
            self.headroom = values
            self.log_singleton = np.log(self.dof) - (self.dof + 1) * np.log(values)
        else:
            # The intensity is exp(−f₀ − (f + drift)' precision (f + drift) / 2).
            pull = (precision * stations.drift).sum(axis=1) + (np.arange(len(stations)) == 0)
            self.headroom = values + pull * variance
            self.log_singleton = -values
        self.spread = np.sqrt(variance)
        # Over-relaxation pays where single-station steps are short beside the functions' range.
        steps_across = np.sqrt(np.median(stations.variogram) / np.median(variance))
        self.reflections = int(np.clip(round(1.2 * (steps_across - 1)), 1, MOST_REFLECTIONS))
        self.split_merges = _split_merges(stations) * (1 if self.reflections > 1 else 0.5)
        self.kriging = _padded(kriging)
        square = _padded(self.kriging.T)
        self.kriging_blocks = square.reshape(len(square), -1, 8).transpose(1, 0, 2).copy()
        self.variogram = _padded(stations.variogram)
        self.factor = _padded(stations.factor)
        self.ceilings = _padded(values)
        self.nearest = np.argsort(stations.variogram, axis=1, kind="stable").astype(np.int32)


def _split_merges(stations: Stations) -> float:
    """Moves a sweep. They pay where two random stations are likely to share a large storm."""
    if not 2 <= len(stations) <= MOST_SPLIT_STATIONS:
        return 0.0
    between = stations.variogram[np.triu_indices(len(stations), 1)]
    shared = 2 - stations.spectral.extremal_coefficient(between[:: len(between) // 4096 + 1])
    return min(2.5 * float(shared.mean()), 1.0) * min(SPLIT_STATIONS / len(stations), 1) ** 2


def _padded(array: Floats) -> Floats:
    padded = aligned_zeros((*array.shape[:-1], -(-array.shape[-1] // 8) * 8), np.float64)
    padded[..., : array.shape[-1]] = array
    return padded
