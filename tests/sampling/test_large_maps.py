"""Regions, the mesh and warm starts, each against the formula that it stands in for."""

import pickle
from dataclasses import dataclass, replace
from functools import cached_property
from types import MappingProxyType

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import geoextremes as gx
from geoextremes._errors import SiteError
from geoextremes.model.mixture import Member, Mixture
from geoextremes.model.model import components_of
from geoextremes.model.sites import Sites
from geoextremes.sampling import local, map_draws, mesh, regions
from geoextremes.sampling.map_laws import MapPlan, map_laws
from geoextremes.sampling.pointwise import PointwiseFormula
from geoextremes.sampling.stations import Stations

PROCESS = gx.BrownResnick(40, 0.5, ratio=0.7, angle=30)
Q = np.array([0.1, 0.5, 0.9])
WEST, SOUTH = 500_000, 5_100_000


def formula(k, draws=128, process=PROCESS, seed=1):
    """k stations on a strip of 3k by 60 km."""
    sites = np.random.default_rng(0).random((k, 2)) * (3 * k, 60)
    given_ = sites, process.simulate(sites, 1, seed=2)[0]
    return process.pointwise_law(given_, seed, 1, draws), given_


def planned(law, sample, **plan):
    (ready,), attrs = map_laws([law], MapPlan(sample, **plan), 1)
    return ready, attrs


def error(law, truth, sites):
    levels = truth.quantile(sites, Q, 1)
    misses = law.exceedance(sites, levels, 1) - truth.exceedance(sites, levels, 1)
    return np.sqrt(np.mean(misses**2))


@pytest.fixture(scope="module")
def small_regions():
    """Half the usual sizes, which is quicker and no easier."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("geoextremes.sampling.map_laws.MOST_CONDITIONED_WHOLE", 64)
        patch.setattr(regions, "CORE", regions.CORE // 2)
        patch.setattr(regions, "NEAR", regions.NEAR // 2)
        yield


@pytest.fixture(scope="module")
def network(small_regions):
    whole, given_ = formula(70)
    sites = np.random.default_rng(1).random((200, 2)) * (210, 60)
    return whole, given_, sites, *planned(whole, sites)


def test_regions_agree_with_the_whole_network(network):
    whole, _, sites, law, attrs = network
    monte_carlo = error(formula(70, seed=2)[0], whole, sites)
    assert error(law, whole, sites) < 1.3 * monte_carlo < 0.015
    assert np.log(law.quantile(sites, Q, 1) / whole.quantile(sites, Q, 1)).std() < 0.02
    assert "of the 70 conditions" in attrs["approximation"]
    # It is measured at the borders, so it should err on the high side.
    assert 0.8 < attrs["local_error"] / error(law, whole, sites) < 2
    exact, attrs = planned(whole, sites, exact=True)
    assert exact is whole and "region" not in attrs["approximation"]


def test_the_comparison_exposes_regions_that_see_too_little(network, monkeypatch):
    whole, _, sites, _, _ = network
    stations = regions.Regions.stations
    monkeypatch.setattr(regions.Regions, "stations", lambda *own: stations(*own)[::3])
    law, attrs = planned(whole, sites)
    assert error(law, whole, sites) > 0.05 and attrs["local_error"] > 0.02


def test_regions_meet_every_station(network):
    _, (coordinates, values), _, law, _ = network
    assert law.quantile(coordinates, Q, 1) == pytest.approx(np.tile(values, (3, 1)), rel=1e-12)


def test_only_touched_regions_are_solved_and_answers_do_not_depend_on_that(network, monkeypatch):
    whole, _, sites, law, _ = network
    few, attrs = planned(whole, sites[:1])
    assert (
        attrs["regions"]
        == len(few.regional.kept)
        <= regions.MOST_BLENDED
        < len(few.regional.regions)
    )
    monkeypatch.setattr(local, "MOST_BYTES_KEPT", 0)
    worker = pickle.loads(pickle.dumps(few))
    assert np.array_equal(worker.quantile(sites[:3], Q, 2), law.quantile(sites, Q, 1)[:, :3])
    assert len(worker.regional.kept) == 2
    assert np.array_equal(law.at(sites).quantile(Q), law.quantile(sites, Q, 2))


def test_a_survey_may_miss_every_site(network):
    whole, _, sites, law, _ = network
    unprepared, _ = planned(whole, sites[:0])
    assert np.array_equal(unprepared.quantile(sites[:1], Q, 1), law.quantile(sites[:1], Q, 1))


def test_a_region_names_a_bad_station_by_its_place_in_the_network():
    sites = np.random.default_rng(0).random((300, 2)) * (900, 60)
    sites[299] = sites[7] + 1e-7
    law = gx.BrownResnick(40, 1.9).pointwise_law((sites, np.ones(300)), 1, 1)
    with pytest.raises(SiteError, match="sites 299"):
        planned(law, sites[7:8])


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 2**16), st.integers(1, 3), st.booleans())
def test_weights_leave_no_seams(seed, dimensions, lattice):
    rng = np.random.default_rng(seed)
    sites = rng.normal(size=(200, dimensions)) ** 3
    if lattice:
        sites = np.argwhere(np.ones([round(256 ** (1 / dimensions))] * dimensions)) * 1.0
    cut = regions.Regions(sites)
    ends = sites[rng.choice(len(sites), 2, replace=False)] + rng.normal(size=(2, dimensions))

    def steps(line):
        numbers, weights = cut.weights(line)
        dense = np.zeros((len(line), len(cut)))
        np.put_along_axis(dense, numbers, weights, axis=1)
        assert np.allclose(dense.sum(axis=1), 1)
        return np.abs(np.diff(dense, axis=0)).max(axis=1)

    # A jump would outlast any zoom on the largest step.
    for _ in range(3):
        line = np.linspace(*ends, 500)
        ends = line[steps(line).argmax() :][:2]
    assert steps(ends).max() < 1e-3


@dataclass(frozen=True, eq=False)
class Elsewhere(Stations):
    """Conditions whose `sites` say nothing about their semivariogram."""

    true: Stations

    @cached_property
    def variogram(self):
        return self.true.variogram

    def variogram_from(self, sites):
        return self.true.variogram_from(sites)


@pytest.mark.parametrize("k", [5, 30])
def test_conditions_are_seen_only_through_their_semivariogram(k):
    law, (sites, _) = formula(k)
    true = law.stations
    hidden = Elsewhere(true.spectral, np.zeros((k, 2)), true.frechet, true)
    other = PointwiseFormula(hidden, law.place, 1, 1, 128)
    assert np.array_equal(other.quantile(sites + 1, Q, 1), law.quantile(sites + 1, Q, 1))


def test_the_mesh_agrees_with_every_pixel_and_with_its_chunks():
    model = gx.Model(PROCESS, 30, 8, 0.1, crs=32632)
    grid = gx.Grid.from_bounds((WEST, SOUTH, WEST + 38_000, SOUTH + 36_000), 200, 32632)
    x, y = np.random.default_rng(3).uniform(0, 36_000, (2, 6))
    event = pd.DataFrame({"x": WEST + x, "y": SOUTH + y, "value": [25, 31, 80, 42, 36, 55]})
    asked = {"given": event, "seed": 1, "draws": 128}
    meshed, exact = (model.quantile(grid, Q, **asked, exact=exact) for exact in (False, True))
    assert "mesh" in meshed.attrs["approximation"] and "mesh" not in exact.attrs["approximation"]
    gumbel = np.log1p(0.1 * (np.array([meshed, exact]) - 30) / 8) / 0.1
    misses = np.abs(gumbel[0] - gumbel[1])
    assert 0 < meshed.attrs["mesh_error"] <= misses.max() < mesh.TOLERANCE
    assert (misses > 0).mean() > 0.9
    xr.testing.assert_identical(model.quantile(grid, Q, **asked, chunks=101).compute(), meshed)


def test_the_mesh_is_cut_where_a_map_bends(monkeypatch):
    law, _ = formula(3)
    sites = np.argwhere(np.ones((100, 100))) * 0.5 + 200

    def ridge(sites, q, threads):
        return np.exp(np.tanh((sites[:, 0] - 0.7 * sites[:, 1] - 67) / 3))[None]

    monkeypatch.setattr(law, "quantile", ridge)
    found = mesh.AdaptiveMesh(law, law, 0.5).quantile(sites, Q[:1], 1)
    assert found == pytest.approx(ridge(sites, Q, 1), rel=mesh.TOLERANCE)
    monkeypatch.setattr(mesh, "TOLERANCE", np.inf)
    assert mesh.AdaptiveMesh(law, law, 0.5).quantile(sites, Q[:1], 1) != pytest.approx(
        found, rel=0.05
    )


@pytest.mark.parametrize("process", [gx.BrownResnick(20, 0.7), gx.ExtremalT(80, 0.7, 3)], ids=repr)
def test_a_warm_chain_forgets_the_parameters_that_it_started_under(process):
    law, (sites, values) = formula(30, process=process)
    noise = np.exp(np.random.default_rng(4).normal(0, 0.15, 30))
    other = replace(process, range=process.range / 3).pointwise_law((sites, values * noise), 1, 1)
    _, _, warm = map_draws.draw_for_maps(law.stations, [128], 1, 1)
    truth = np.diff(map_draws.draw_for_maps(other.stations, [512], 1, 1)[0].offsets)

    def miss(start):
        """In the number of storms of the first draw, in standard deviations."""
        counts = [start.draw(other.stations, 1, seed).offsets[1] for seed in range(100)]
        return abs(np.mean(counts) - truth.mean()) / truth.std()

    assert miss(warm) < 0.35 < miss(replace(warm, burn_in=0, thinning=0))


class AtLeastTwo:
    """The larger of 2 and a unit Fréchet value: a law with an atom, as max-linear ones have."""

    attrs = MappingProxyType({})

    def quantile(self, sites, q, threads):
        return np.tile(np.maximum(-1 / np.log(q), 2)[:, None], len(sites))

    def exceedance(self, sites, levels, threads):
        return np.where(levels < 2, 1, -np.expm1(-1 / np.maximum(levels, 2)))


@pytest.mark.parametrize("minima", [False, True])
@pytest.mark.parametrize("kind", ["unconditional", "smooth", "atoms"])
def test_a_mixture_finds_its_quantiles(kind, minima):
    """Members so unlike that the few which start the search are far off."""
    rng = np.random.default_rng(5)
    given_ = rng.uniform(0, 40, (3, 2)), np.array([1.0, 4, 0.6])
    law = {"smooth": PROCESS.pointwise_law(given_, 1, 1, 128), "atoms": AtLeastTwo()}.get(kind)
    members = []
    for loc in np.sort(rng.normal(30, 6, 20)):
        model = gx.Model(PROCESS, loc, rng.uniform(2, 9), -0.2, crs=32632, minima=minima)
        margins = components_of(model).margins
        members.append(Member(margins, law))
    x, y = np.vstack([rng.uniform(0, 40, (30, 2)), given_[0] + 0.01]).T
    sites, tail = Sites({"x": x, "y": y}, np.full(33, np.nan)), np.array([0.003, 0.31, 0.98])
    levels = Mixture(members).level(sites, tail, 1)
    nudge = -1e-6 if minima else 1e-6
    above, below = (Mixture(members).tail(sites, levels + d, 1) for d in (nudge, -nudge))
    allowed = (0.01 if kind == "smooth" else 0.0011) * (tail * (1 - tail))[:, None]
    assert (above - allowed <= tail[:, None]).all() and (tail[:, None] <= below + allowed).all()
