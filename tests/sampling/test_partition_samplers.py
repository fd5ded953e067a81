"""Partition codes, and the three samplers against enumeration."""

import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, special

import geoextremes as gx
from geoextremes._ext import partitions
from geoextremes._ext.augmented import AugmentedChain
from geoextremes.sampling import mcmc
from geoextremes.sampling.augmented import Tables
from geoextremes.sampling.chains import effective_size, rhat, warn_of_poor_mixing
from geoextremes.sampling.exact import PartitionLaw
from geoextremes.sampling.partitions import draw_functions


def event(process, k, seed):
    sites = np.random.default_rng(seed).uniform(0, 141, (k, 2))
    return sites, process.simulate(sites, 1, seed=seed)[0]


def stations_of(process, k, seed):
    return process._stations(*event(process, k, seed))


def together(labels):
    return (labels[:, :, None] == labels[:, None, :]).mean(axis=0)


@given(st.lists(st.integers(0, 50), min_size=1, max_size=30))
def test_recoding_numbers_blocks_by_first_appearance(raw):
    raw = [label % (len(raw) + 1) for label in raw]
    labels = np.array([raw], dtype=np.int32)
    partitions.recode(labels)
    assert labels[0].tolist() == [list(dict.fromkeys(raw)).index(label) for label in raw]


@pytest.mark.parametrize(("k", "bell"), [(1, 1), (2, 2), (3, 5), (5, 52), (8, 4140)])
def test_enumeration_lists_each_partition_once(k, bell):
    listed = partitions.enumerate_partitions(k)
    recoded = listed.copy()
    partitions.recode(recoded)
    assert len(listed) == len(np.unique(recoded, axis=0)) == bell
    assert np.array_equal(listed, recoded)


@pytest.mark.parametrize("method", ["exact", "gibbs", "augmented"])
@pytest.mark.parametrize("process", [gx.BrownResnick(69, 1.5), gx.ExtremalT(128, 1.5, 0.6)])
def test_every_partition_has_its_probability(process, method):
    given_ = event(process, 6, 3)
    law = PartitionLaw(process._stations(*given_), 6, 1e-4, 1)
    listed = partitions.enumerate_partitions(6)
    blocks = ((listed[:, None, :] == np.arange(6)[:, None]) << np.arange(6)).sum(axis=2)
    log_weights = law.log_weights[blocks].sum(axis=1)
    assert law.log_total == pytest.approx(special.logsumexp(log_weights))
    drawn = process.partitions(*given_, 20_000, method, seed=1)
    index = np.searchsorted(listed @ 6 ** np.arange(6)[::-1], drawn @ 6 ** np.arange(6)[::-1])
    shares = np.bincount(index, minlength=len(listed)) / len(drawn)
    assert shares == pytest.approx(special.softmax(log_weights), abs=0.012)


@pytest.mark.parametrize("process", [gx.BrownResnick(10, 0.8), gx.ExtremalT(150, 1.2, 3)])
def test_augmented_agrees_with_exact_at_twelve_stations(process):
    given_ = event(process, 12, 5)
    exact, chain = (process.partitions(*given_, 15_000, m, seed=2) for m in ("exact", "augmented"))
    assert together(chain) == pytest.approx(together(exact), abs=0.025)


@pytest.mark.parametrize("process", [gx.BrownResnick(40, 1.2), gx.ExtremalT(150, 1.2, 2)])
def test_split_merge_moves_keep_the_law(process):
    """With this many a sweep they decide the law, so a wrong weight in them shows."""
    stations = stations_of(process, 8, 5)
    exact = together(PartitionLaw(stations, 8, 1e-3, 1).draw(30_000, np.random.default_rng(0)))

    def miss(births):
        tables = Tables(stations)
        tables.split_merges = 12
        tables.log_singleton = tables.log_singleton + np.log(births)
        chain, labels = AugmentedChain(tables, False, 1), []
        for _ in range(3000):
            chain.advance(np.empty((1, mcmc.STATISTICS)))
            labels.append(chain.labels())
        return np.abs(together(np.array(labels)) - exact).max()

    assert miss(1) < 0.035 < miss(1.5)


@pytest.mark.parametrize("method", ["exact", "gibbs", "augmented"])
def test_one_station_is_one_block(method):
    assert not gx.Schlather(9, 1).partitions([0.0], [2.0], 5, method, seed=1).any()


def test_auto_chooses_by_size_and_mixing(monkeypatch):
    process = gx.BrownResnick(54, 1)

    def chosen(k):
        return process.partition_draws(event(process, k, 1), 8, "auto", 1, 1).attrs

    assert chosen(10)["partition_method"] == "exact"
    assert chosen(11)["partition_method"] == "augmented"
    assert chosen(11)["rhat"] < 1.05
    monkeypatch.setattr(mcmc.ChainRun, "settled", False)
    monkeypatch.setattr(mcmc, "FIRST_SWEEPS", 20_000)
    assert chosen(11)["partition_method"] == "gibbs"


def test_chains_that_disagree_warn():
    class Stuck:
        def __init__(self, level):
            self.rng, self.level = np.random.default_rng(level), level

        def advance(self, trace):
            trace[:] = self.rng.normal(self.level, 1, trace.shape)

    run = mcmc.ChainRun([Stuck(level) for level in range(4)], 100, 200, 1)
    with pytest.warns(gx.ConvergenceWarning, match="R-hat"):
        mcmc.warn_of_partitions(run.diagnostics(100), 100)
    assert run.rhat > 1.3
    spread = mcmc.SpreadRun([Stuck(level) for level in range(4)], 100, 200, 1)
    states, attrs = spread.collect([50, 100], lambda chain: chain.level)
    assert states[:4] == [0, 1, 2, 3] and len(states) == 50 and attrs["rhat"] > 1.3


def test_diagnostics_of_an_autoregression():
    trace = signal.lfilter([1], [1, -0.8], np.random.default_rng(0).normal(size=(4, 20_000)))
    assert effective_size(trace) == pytest.approx(trace.size / 9, rel=0.1)
    assert rhat(trace) < 1.005


@pytest.mark.parametrize(("k", "method"), [(4, "auto"), (5, "gibbs"), (14, "auto")])
@pytest.mark.parametrize("process", [gx.BrownResnick(54, 1), gx.ExtremalT(150, 1, 3)])
def test_more_draws_begin_with_the_same_functions(process, k, method):
    stations = stations_of(process, k, 2)
    few, many = (draw_functions(stations, n, 1, 1, method)[0] for n in (130, 180))
    assert np.array_equal(few.offsets, many.offsets[:131])
    assert np.array_equal(few.values, many.values[: len(few.values)])
    assert np.array_equal(few.scales, many.scales[: len(few.scales)])


@pytest.mark.parametrize(("agreement", "effective"), [(1.11, 100), (1.0, 24), (np.nan, 100)])
def test_the_rule_for_poor_mixing(agreement, effective):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warn_of_poor_mixing("chains", 1.1, 25, 100, "Wait.")
    with pytest.warns(gx.ConvergenceWarning, match="mixed poorly.*of 100. Wait."):
        warn_of_poor_mixing("chains", agreement, effective, 100, "Wait.")
