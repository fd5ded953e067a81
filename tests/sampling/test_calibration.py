"""Conditioning on a draw from the model must give the model back."""

import numpy as np
import pytest
from scipy import stats

import geoextremes as gx
from geoextremes.sampling import fields

TABLE_1 = [
    gx.BrownResnick(25, 0.5),
    gx.BrownResnick(54, 1.0),
    gx.BrownResnick(69, 1.5),
    gx.Schlather(208, 0.5),
    gx.Schlather(144, 1.0),
    gx.Schlather(128, 1.5),
]
LINE = np.linspace(0, 200, 21)


def redrawn(process, repeats):
    rng = np.random.default_rng(1)
    stations = rng.uniform(0, 200, 4)
    events = process.simulate(stations, repeats, seed=rng)
    return np.vstack([process.simulate(LINE, 1, (stations, z), rng, threads=1) for z in events])


def margin_p_value(draws):
    return min(stats.kstest(np.exp(-1 / draws[:, site]), "uniform").pvalue for site in (0, 10, 20))


@pytest.mark.parametrize("process", TABLE_1, ids=repr)
def test_margins_and_madogram(process):
    draws = redrawn(process, 800)
    assert margin_p_value(draws) > 1e-3
    uniform, lags = np.exp(-1 / draws), np.array([1, 3, 6, 12])
    madogram = np.array([np.abs(uniform[:, lag:] - uniform[:, :-lag]).mean() / 2 for lag in lags])
    theta = (1 + 2 * madogram) / (1 - 2 * madogram)
    assert theta == pytest.approx(process.extremal_coefficient(10 * lags), abs=0.05)


def test_margins_expose_a_sampler_without_step_three(monkeypatch):
    loop = fields.FieldLoop

    def only_unconditional(site_order, rows, seed):
        return loop(site_order, rows.copy() if site_order.stations else rows, seed)

    monkeypatch.setattr(fields, "FieldLoop", only_unconditional)
    assert margin_p_value(redrawn(TABLE_1[0], 300)) < 1e-3


@pytest.mark.parametrize("process", [TABLE_1[1], gx.ExtremalT(186, 0.77, 4.2)], ids=repr)
def test_rank_of_the_truth_at_25_stations(process):
    rng = np.random.default_rng(2)
    ranks, chances = [], []
    for _ in range(120):
        sites = rng.uniform(0, 141, (29, 2))
        truth = process.simulate(sites, 1, seed=rng, threads=1)[0]
        given = (sites[:25], truth[:25])
        ensemble = process.simulate(sites[25:], 19, given, rng, threads=1)
        ranks.append((ensemble < truth[25:]).sum(axis=0))
        law = process.pointwise_law(given, int(rng.integers(2**32)), 1, draws=128)
        chances.append(law.exceedance(sites[25:], truth[None, 25:], 1)[0])
    assert stats.chisquare(np.bincount(np.ravel(ranks) // 2, minlength=10)).pvalue > 1e-3
    assert stats.kstest(np.ravel(chances), "uniform").pvalue > 1e-3
