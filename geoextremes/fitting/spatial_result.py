"""The result of a fit with spatial margins."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import linalg, special

from geoextremes._checks import check_choice, check_number
from geoextremes._errors import InputError
from geoextremes._types import Seed
from geoextremes.fitting.estimate import Estimate
from geoextremes.fitting.record import Specification
from geoextremes.fitting.result import Fit, fitted_model
from geoextremes.fitting.sample import Sample
from geoextremes.fitting.spatial.smoothing import Smoothed
from geoextremes.model.model import Model
from geoextremes.model.parameter_law import ParameterLaw


class SpatialFit(Fit):
    """A Fit whose `estimate` is that of the process alone, on margins that were smoothed first."""

    def __init__(
        self, estimate: Estimate, sample: Sample, smoothed: Smoothed, specification: Specification
    ) -> None:
        given = specification.fixed, specification.crs, specification.units
        super().__init__(estimate, sample, smoothed, *given, specification)
        self._smoothed = smoothed
        coefficients = pd.Series(smoothed.margins.coefficients, dtype=float, name="estimate")
        self.params = pd.concat([self.params, coefficients])
        self.converged &= smoothed.converged
        counted = estimate.likelihood.size / len(sample.table)
        self.tic += 2 * counted * smoothed.effective_parameters

        errors = np.hstack([self._errors, smoothed.influence])
        kriged = linalg.block_diag(np.zeros((len(self._names),) * 2), smoothed.kriged_covariance)
        self._set_covariance(errors.T @ errors + kriged, self._names + smoothed.names)

    @cached_property
    def model(self) -> Model:
        smoothed = self._smoothed
        influence = np.hstack([self._estimate.linked_influence, smoothed.influence])
        law = ParameterLaw.from_influence(self._names + smoothed.names, influence)
        return fitted_model(self._record, smoothed.margins, law, self.converged)

    def confint(
        self,
        level: float = 0.95,
        *,
        method: str = "sandwich",
        names: str | Sequence[str] | None = None,
        n: int = 500,
        seed: Seed = None,
        threads: int | None = None,
    ) -> pd.DataFrame:
        """As `Fit.confint`. The margins' coefficients always get Student intervals."""
        tail = (1 - check_number("level", level, 0, 1)) / 2
        check_choice("method", method, ("sandwich", "profile", "bootstrap"))
        wanted = self._free if names is None else np.atleast_1d(names).tolist()
        wanted = [check_choice("names", name, self._free) for name in wanted]
        half = -special.stdtrit(len(self._record.sample.years) - 1, tail) * self.stderr[wanted]
        estimate = self.params[wanted]
        table = pd.DataFrame(
            {"estimate": estimate, "lower": estimate - half, "upper": estimate + half}
        )
        own = [name for name in wanted if name in self._names]
        if own:
            table.loc[own] = super().confint(
                level, method=method, names=own, n=n, seed=seed, threads=threads
            )
        return table

    def bootstrap(
        self, n: int = 500, seed: Seed = None, *, threads: int | None = None
    ) -> pd.DataFrame:
        """As `Fit.bootstrap`, for the process alone, with the margins held."""
        if not self._names:
            raise InputError(
                "With spatial margins the bootstrap refits the process alone, and there is none "
                "to fit. Use confint(), or the model's return_level with confidence=."
            )
        return super().bootstrap(n, seed, threads=threads)
