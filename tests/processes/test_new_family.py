"""A family that the package has never seen needs one class and one line of the registry."""

from dataclasses import dataclass

import numpy as np
import pytest
from fitting_cases import simulated

import geoextremes as gx
from geoextremes.processes.parameters import Parameter
from geoextremes.processes.registry import FAMILIES
from geoextremes.processes.spatial import SpatialProcess
from geoextremes.sampling.spectral import Spectral


@dataclass(frozen=True)
class Logarithmic(SpatialProcess):
    """Log-Gaussian, with the semivariogram height × log(1 + h/reach)."""

    reach: float
    height: float

    name = "logarithmic"

    @property
    def parameters(self):
        return {
            "reach": Parameter(self.reach, log=True, length_power=1),
            "height": Parameter(self.height, 0.01, 50, log=True),
        }

    @classmethod
    def template(cls, options):
        return cls(1.0, 1.0), ["reach", "height"]

    @property
    def spectral(self):
        return Spectral(self._variogram)

    def _variogram(self, x):
        return self.height * np.log1p(x)

    def _isotropic(self, sites):
        return sites / self.reach


def test_a_new_family_is_fitted_saved_loaded_and_mapped(monkeypatch, tmp_path):
    monkeypatch.setitem(FAMILIES, Logarithmic.name, Logarithmic)
    table = simulated(Logarithmic(20, 1.5), stations=12, years=200)
    fit = gx.fit(table, "logarithmic", "x")
    truth = {"reach": 20, "height": 1.5}
    assert fit.converged
    assert all(abs(fit.params[name] - truth[name]) < 3 * fit.stderr[name] for name in truth)
    assert "logarithmic process" in fit.summary()

    fit.model.save(tmp_path / "model.json")
    model = gx.load(tmp_path / "model.json")
    assert model.process == fit.process

    event = table[table.year == table.year.min()][:4]
    grid = gx.Grid.around(table, 25, crs=model.crs)
    median = model.quantile(grid, 0.5, event, seed=1)
    fields = model.simulate(grid, 400, event, seed=2)
    assert float((fields < median).mean()) == pytest.approx(0.5, abs=0.04)
    assert np.isfinite(model.simulate(grid, 2, seed=3, uncertainty=2)).all()
