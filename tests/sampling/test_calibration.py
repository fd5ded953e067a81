"""Conditioning on a draw from the model must give the model back."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import geoextremes as gx
from geoextremes.sampling import augmented, fields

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
    monkeypatch.setattr(fields.ConditionalFields, "_run_stage", lambda *arguments: None)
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


STUDY = runpy.run_path(Path(__file__).parents[2] / "benchmarks" / "study_calibration.py")


@pytest.mark.parametrize(("kind", "k", "truths"), [(0, 100, 24), (1, 100, 24), (1, 400, 8)])
def test_the_chain_keeps_the_law_of_true_storms(kind, k, truths):
    assert STUDY["drift"](STUDY["PROCESSES"][kind], k, truths, sweeps=8) > 0.01


def test_true_storms_expose_a_chain_with_too_many_births(monkeypatch):
    tabulate = augmented.Tables.__init__

    def doubled(tables, stations):
        tabulate(tables, stations)
        tables.log_singleton = tables.log_singleton + np.log(2)

    monkeypatch.setattr(augmented.Tables, "__init__", doubled)
    assert STUDY["drift"](STUDY["PROCESSES"][0], 100, 24, sweeps=8) < 0.01


@pytest.mark.parametrize("k", [100, 400])
def test_maps_of_large_networks_are_calibrated(k):
    # Dependence is short, so that the sites of one truth are all but independent.
    process = gx.BrownResnick(12, 0.7)
    given, sites, values, _ = STUDY["truth"](process, k, np.random.default_rng(1))
    law = STUDY["map_law"](process, given, sites, draws=128)

    def p_value():
        return stats.kstest(law.exceedance(sites, values[None], 1)[0], "uniform").pvalue

    assert p_value() > 0.01
    # The test notices storms of half their strength.
    for formula in [law] if k == 100 else [each[0] for each in law.regional.kept.values()]:
        formula.solution[0].functions[:] -= np.log(2)
    assert p_value() < 1e-4
