"""Fields given weighted means of their storms, against the conditional distribution function."""

import numpy as np
import pytest
from scipy import sparse

import geoextremes as gx
from geoextremes.sampling import fields, site_order
from geoextremes.sampling.averages import Averages
from geoextremes.sampling.cdf import conditional_cdf
from geoextremes.sampling.fields import ConditionalFields
from geoextremes.sampling.spectral import Spectral
from geoextremes.sampling.stations import Stations

# Five targets, a point of a cell that is no target, and a station.
POINTS = np.array([[0, 0], [0.5, 0], [1, 0.2], [1.4, 0], [1.9, 0.3], [0.2, 0.6], [0.8, 0.7]])
TARGETS = 5
WEIGHTS = np.array(
    [[0.4, 0.3, 0, 0, 0, 0.3, 0], [0, 0, 0, 0, 0, 0, 1], [0, 0, 0.2, 0.3, 0.5, 0, 0]]
)
NOISE = np.array([0.5, 0, 0])
GIVEN = np.array([0.7, 1.1, 1.5])


def describe(spectral):
    """The averages, and the semivariogram among the points and the averages together."""
    weights = np.vstack([np.eye(len(POINTS)), WEIGHTS])
    noise = np.r_[np.zeros(len(POINTS)), NOISE]
    mean = weights @ spectral.between(POINTS, POINTS) @ weights.T
    shift, factor = (np.diag(mean) - noise**2) / 2, np.ones(len(mean))
    if spectral.student:
        shift, factor = 0 * shift, (1 - 2 * shift) ** -0.5
    g = 1 - np.outer(factor, factor) * (1 - mean) - shift - shift[:, None]
    np.fill_diagonal(g, 0)
    return Averages(POINTS, sparse.csr_array(WEIGHTS), NOISE, shift[-3:], factor[-3:]), g


def numbered(spectral, g):
    """The same kind of process, on sites 0, 1, 2, ... that have this semivariogram."""

    class Numbered(Spectral):
        def between(self, first, second):
            return g[np.ix_(first[:, 0].astype(int), second[:, 0].astype(int))]

    return Numbered(spectral.variogram, spectral.dof)


def worst_gap(process):
    """Between fields and equation (3) of the 2013 paper, in standard errors."""
    averages, g = describe(process.spectral)
    numbers = np.arange(len(g), dtype=float)[:, None]
    stations = Stations(numbered(process.spectral, g), numbers[-3:], GIVEN)
    n = 6000
    sites = np.vstack([POINTS[:TARGETS], np.random.default_rng(0).uniform(0, 2, (70, 2))])
    draws = ConditionalFields(stations, sites, n, 1, 1, averages=averages).draw(0, n, 1)
    draws = draws[:, :TARGETS]
    medians, highs = np.quantile(draws, [0.5, 0.9], axis=0)
    gaps = []
    for levels in (*np.where(np.eye(TARGETS), medians, np.inf)[::2], highs):
        truth = conditional_cdf(stations, numbers[:TARGETS], levels, 1)
        error = np.sqrt(truth * (1 - truth) / n)
        gaps.append(abs((draws <= levels).all(axis=1).mean() - truth) / error)
    return max(gaps)


@pytest.mark.parametrize(
    ("process", "generator"),
    [
        (gx.BrownResnick(1, 1), "cholesky"),
        (gx.BrownResnick(1, 1), "vecchia"),
        (gx.ExtremalT(1, 1, 2.5), "vecchia"),
    ],
    ids=repr,
)
def test_fields_follow_the_conditional_cdf(process, generator, monkeypatch):
    if generator == "vecchia":
        monkeypatch.setattr(site_order, "MOST_DENSE", 0)
    assert worst_gap(process) < 3.5


def test_that_fails_when_storms_may_pass_the_means(monkeypatch):
    class Careless(fields.FieldLoop):
        def keep_below(self, averages, ceilings):
            pass

    monkeypatch.setattr(fields, "FieldLoop", Careless)
    assert worst_gap(gx.BrownResnick(1, 1)) > 10
