"""Five conditional laws known from enumerating all partitions with SciPy's CDFs."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import geoextremes as gx
from geoextremes.processes.registry import process_from_dict
from geoextremes.sampling.fields import ConditionalFields

CASES = json.loads(Path(__file__).with_name("conditional.json").read_text())
METHODS = ["exact", "gibbs", "augmented"]


@pytest.fixture(params=CASES)
def case(request):
    case = dict(CASES[request.param])
    case["process"] = process_from_dict(case["model"])
    case["given"] = (case["stations"], case["values"])
    return case


def test_cdf(case):
    process, given = case["process"], case["given"]
    assert -np.log(process.cdf(*given)) == pytest.approx(case["exponent"], abs=4e-4)
    pairs = zip(case["targets"], case["levels"], strict=True)
    margins = [process.cdf([target], [level], given) for target, level in pairs]
    assert margins == pytest.approx(case["marginal_conditional_cdf"], abs=4e-4)
    joint = process.cdf(case["targets"], case["levels"], given)
    assert joint == pytest.approx(case["joint_conditional_cdf"], abs=4e-4)


@pytest.mark.parametrize("method", METHODS)
def test_number_of_storms(case, method):
    labels = case["process"].partitions(*case["given"], 40_000, method, seed=1)
    shares = np.bincount(labels.max(axis=1), minlength=labels.shape[1]) / len(labels)
    assert shares == pytest.approx(case["partition_size_probability"], abs=0.01)


@pytest.mark.parametrize("method", METHODS)
def test_simulation(case, method):
    process, n = case["process"], 40_000
    stations, targets = process._stations(*case["given"]), process.place(case["targets"])
    below = ConditionalFields(stations, targets, n, 2, 2, method).draw(0, n, 2) <= case["levels"]
    assert below.mean(axis=0) == pytest.approx(case["marginal_conditional_cdf"], abs=0.01)
    assert below.all(axis=1).mean() == pytest.approx(case["joint_conditional_cdf"], abs=0.01)


def test_simulation_amid_many_sites(case):
    """With hundreds of sites, proposals pass their probes and are completed by kriging."""
    around = np.random.default_rng(0).normal(0, 30, (150, 1, 2)) + case["targets"]
    sites = np.vstack([case["targets"], around.reshape(-1, 2)])
    below = case["process"].simulate(sites, 6000, case["given"], seed=3)[:, :2] <= case["levels"]
    assert below.mean(axis=0) == pytest.approx(case["marginal_conditional_cdf"], abs=0.022)


def test_pointwise_formula(case):
    law = case["process"].pointwise_law(case["given"], 4, 1, draws=30_000)
    targets, chances = np.array(case["targets"], float), np.array(case["marginal_conditional_cdf"])
    assert 1 - law.exceedance(targets, [case["levels"]], 1)[0] == pytest.approx(chances, abs=0.004)
    quantiles = law.quantile(targets, chances, 1)
    assert np.diag(quantiles) == pytest.approx(case["levels"], rel=0.012)
    assert 1 - law.exceedance(targets, quantiles, 1) == pytest.approx(
        np.tile(chances[:, None], 2), abs=5e-4
    )


def test_zurich_2000(real_data):
    table = pd.read_csv(real_data / "swiss" / "rainfall_maxima.csv").query("year == 2000")
    xy = table[["x", "y"]].to_numpy() / 1000
    near = np.argsort(np.hypot(*(xy - (683.2, 248.0)).T))[:24]
    design = np.c_[np.ones(24), xy[near] - (700, 250)]
    loc, scale = design @ (26.919, 0.06093, -0.15450), design @ (9.7525, 0.02575, -0.04641)
    values = (1 + 0.1764 * (table.value.to_numpy()[near] - loc) / scale) ** (1 / 0.1764)
    labels = gx.BrownResnick(38, 0.69).partitions(xy[near], values, 10_000, seed=1)
    shares = 100 * np.bincount(labels.max(axis=1), minlength=4)[:4] / len(labels)
    assert shares == pytest.approx([66.9, 28.4, 4.4, 0.3], abs=2)
