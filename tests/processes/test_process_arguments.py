"""The families' formulas, and the errors that bad arguments get."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import geoextremes as gx
from geoextremes.processes.correlations import CORRELATIONS
from geoextremes.processes.registry import process_from_dict, process_to_dict
from geoextremes.sampling.variogram import as_axes, table_of

PROCESS = gx.BrownResnick(54, 1)


def test_table_1_calibrations():
    for range_, smooth in (25, 0.5), (54, 1), (69, 1.5):
        theta = gx.BrownResnick(range_, smooth).extremal_coefficient(115)
        assert theta == pytest.approx(1.7, abs=0.003)
    for range_, smooth in (208, 0.5), (144, 1), (128, 1.5):
        theta = gx.Schlather(range_, smooth).extremal_coefficient([0, 100])
        assert theta == pytest.approx([1, 1.5], abs=0.003)


@pytest.mark.parametrize(
    ("name", "smooth", "rho"),
    [
        ("whittle-matern", 0.5, lambda x: np.exp(-x)),
        ("whittle-matern", 1.5, lambda x: (1 + x) * np.exp(-x)),
        ("cauchy", 2.0, lambda x: (1 + x * x) ** -2),
        ("bessel", 0.5, lambda x: np.sin(x) / x),
    ],
)
def test_correlations(name, smooth, rho):
    x = np.geomspace(1e-3, 50, 40)
    theta = gx.Schlather(2, smooth, correlation=name, nugget=0.1).extremal_coefficient(2 * x)
    assert theta == pytest.approx(1 + np.sqrt((1 - 0.9 * rho(x)) / 2))


def test_anisotropy():
    process = gx.BrownResnick(10, 1, ratio=0.5, angle=30, vertical_ratio=0.1)
    along, across = [np.sqrt(3) / 2, 0.5, 0], [-0.5, np.sqrt(3) / 2, 0]
    lags = np.array([along, across, [0, 0, 1]]) * [[10], [5], [1]]
    assert process.extremal_coefficient(lags) == pytest.approx(process.extremal_coefficient(10))


@given(st.sampled_from(list(CORRELATIONS)), st.floats(0.1, 2), st.floats(-6, 2.3))
def test_the_kernels_table_follows_the_formula(name, smooth, log_distance):
    spectral = gx.Schlather(1, smooth, correlation=name).spectral
    sites = np.array([[0.0], [10**log_distance]])
    looked_up = table_of(spectral).between(as_axes(sites), as_axes(sites))
    assert looked_up == pytest.approx(spectral.between(sites, sites), rel=1e-7, abs=1e-12)


@pytest.mark.parametrize("process", [PROCESS, gx.ExtremalT(20, 1, 0.4), gx.ExtremalT(90, 2, 7)])
def test_bivariate_cdf_gives_the_extremal_coefficient(process):
    chance = process.cdf([0, 30, 30, 70], [2, 2, 5, np.inf])
    assert -2 * np.log(chance) == pytest.approx(process.extremal_coefficient(30), abs=3e-4)
    assert process.cdf([0, 30], [2, 0]) == 0
    assert process.cdf([0, 30], np.inf) == 1


def test_processes_are_immutable_values():
    process = gx.ExtremalT(20, 1, 3, correlation="cauchy", ratio=0.5)
    assert process_from_dict(process_to_dict(process)) == process
    assert "dof=3.0" in repr(process)
    with pytest.raises(dataclasses.FrozenInstanceError):
        process.range = 3


@pytest.mark.parametrize(
    ("call", "named"),
    [
        (lambda: gx.BrownResnick(-1, 1), "range"),
        (lambda: gx.BrownResnick(1, 2.1), "smooth"),
        (lambda: gx.Schlather(1, 1, nugget=1), "nugget"),
        (lambda: gx.Schlather(1, 1, correlation="powexp"), "powered-exponential"),
        (lambda: gx.ExtremalT(1, 1, 0), "dof"),
        (lambda: gx.GeometricGaussian(1, 1, np.nan), "variance"),
        (lambda: gx.Schlather(1, 0.2, correlation="bessel").simulate(np.eye(3), 1), "Bessel"),
        (lambda: PROCESS.simulate([0, np.nan], 1), "rows 1"),
        (lambda: PROCESS.simulate(np.zeros((3, 4)), 1), "shape"),
        (lambda: PROCESS.simulate([0], 0), "n must"),
        (lambda: PROCESS.simulate([0], 10**14), "memory"),
        (lambda: PROCESS.simulate([0], 1, seed=-1), "seed"),
        (lambda: PROCESS.simulate([0], 1, given=3), "pair"),
        (lambda: PROCESS.simulate([0], 1, ([[0, 1]], [1])), "dimensions"),
        (lambda: PROCESS.simulate([0], 1, ([1, 2], [1])), "one number for each"),
        (lambda: PROCESS.simulate([0], 1, ([1, 2], [1, -1])), "sites 1 must be positive"),
        (lambda: PROCESS.simulate([0], 1, ([1, 2, 1], [1, 1, 1])), "sites 0, 2"),
        (lambda: gx.BrownResnick(9, 2).simulate([0], 1, ([1, 2, 3], [1, 2, 1])), "nugget"),
        (lambda: gx.ExtremalT(9, 1, 0.01).simulate([0], 1, ([1], [99])), "larger dof"),
        (lambda: PROCESS.partitions(range(17), np.ones(17), 1, "exact"), "at most 16"),
        (lambda: PROCESS.partitions([0], [1], 1, "fast"), "augmented"),
        (lambda: PROCESS.cdf([0, 1], [1, 2, 3]), "levels"),
    ],
)
def test_bad_arguments_are_named(call, named):
    with pytest.raises(gx.InputError, match=named):
        call()
