"""The square, the models and the events of the 2013 paper's Tables 1 and 2."""

import numpy as np

import geoextremes as gx

SIDE = 100 * np.sqrt(2)
TABLE_2 = {"brown": gx.BrownResnick(25, 0.5), "powexp": gx.Schlather(208, 0.5)}
TABLE_1 = [
    *(gx.BrownResnick(*pair) for pair in ((25, 0.5), (54, 1), (69, 1.5))),
    *(gx.Schlather(*pair) for pair in ((208, 0.5), (144, 1), (128, 1.5))),
]


def grid(side: int) -> np.ndarray:
    axis = np.linspace(0, SIDE, side)
    return np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)


def event(process: gx.BrownResnick, k: int, seed: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """The median of 101 events by the mean of 1/z, to which the number of proposals is tied."""
    stations = np.random.default_rng(seed).uniform(0, SIDE, (k, 2))
    events = process.simulate(stations, 101, seed=seed)
    return stations, events[np.argsort((1 / events).mean(axis=1))[50]]


def name_of(process: gx.BrownResnick) -> str:
    return f"{type(process).__name__}({process.range:g}, {process.smooth:g})"
