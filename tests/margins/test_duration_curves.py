"""Whatever the estimates, the laws along duration are in order."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from geoextremes.margins.durations.curves import PERIODS, Curves, knots_for

KNOTS = knots_for(np.array([300.0, 900, 3600, 86400]))
SECONDS = np.geomspace(60, 10 * 86400, 60)


def depths(curves, periods):
    gumbel = -np.log(-np.log1p(-1 / np.array(periods)))[:, None]
    return np.array([curves.at(length).from_gumbel(gumbel) for length in SECONDS])


@given(st.integers(0, 2**32), st.floats(0.01, 1), st.booleans())
def test_depth_rises_and_intensity_falls_under_any_estimates(seed, roughness, one_shape):
    noise = roughness * np.random.default_rng(seed).standard_normal((3, len(KNOTS), 20))
    log_loc = 0.3 * KNOTS[:, None] + noise[0]
    shape = np.array(0.1) if one_shape else 0.1 + 0.1 * noise[2]
    curves = Curves.ordered(KNOTS, log_loc, log_loc - 1.2 + noise[1], shape)
    periods = np.geomspace(PERIODS[0], 1e12 if one_shape else PERIODS[1], 40)
    found = depths(curves, periods)
    anchored = -np.log(-np.log1p(-1 / periods))[:, None] >= curves.anchor - 1e-9
    assert anchored[periods > 1.6].all()
    assert (np.diff(found, axis=0)[:, anchored] > 0).all()
    assert (np.diff(found / SECONDS[:, None, None], axis=0)[:, anchored] < 0).all()
    assert (np.diff(found, axis=1) > 0).all()


def test_laws_in_order_stay_as_they_are():
    log_loc = 0.3 * KNOTS[:, None]
    shape = np.linspace(0.05, 0.2, len(KNOTS))[:, None]
    curves = Curves.ordered(KNOTS, log_loc, log_loc - 1, shape)
    for index, knot in enumerate(KNOTS):
        law = curves.at(np.exp(knot))
        expected = [np.exp(0.3 * knot), np.exp(0.3 * knot - 1), shape[index, 0]]
        assert [law.loc[0], law.scale[0], law.shape[0]] == pytest.approx(expected)
