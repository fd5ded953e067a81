"""One call to a Model, with its arguments resolved into targets, conditions and draws."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import xarray as xr

from geoextremes import __version__
from geoextremes._checks import check_count
from geoextremes._errors import ConvergenceWarning, warn
from geoextremes._runtime import resolve_seed, resolve_threads
from geoextremes._types import Attrs, Seed
from geoextremes.geo.catchments import Catchments
from geoextremes.geo.grid import Grid, with_categories
from geoextremes.model.basins import Basins
from geoextremes.model.components import Components
from geoextremes.model.conditions import Conditions, Given, resolve_conditions
from geoextremes.model.draws import ParameterDraws, estimates, resolve_draws
from geoextremes.model.floor import floored
from geoextremes.model.places import Where, as_places
from geoextremes.model.targets import Covariates, Targets, check_constants, resolve_targets

# A draw of the parameters that needs sampling runs its own chain; the others are a formula.
SAMPLED_DRAWS, CLOSED_FORM_DRAWS = 100, 1000
# For a catchment's levels each draw needs its own storms.
CATCHMENT_DRAWS = 200
_NOT_CONVERGED = (
    "The fit of this model did not converge, so its results cannot be trusted. Fit it again, "
    "and follow the warnings."
)


class Effort(NamedTuple):
    """The arguments of a Model that say how an answer is computed."""

    threads: int | None = None
    chunks: int | None = None
    progress: bool = False
    exact: bool = False


_USUAL_EFFORT = Effort()


@dataclass(frozen=True, eq=False)
class Question:
    """`seeded` says whether the caller chose the seed."""

    model: Components
    targets: Targets
    conditions: Conditions
    draws: ParameterDraws
    seed: int
    seeded: bool
    threads: int | None
    chunks: int | None
    progress: bool
    exact: bool

    @property
    def kind(self) -> str:
        return "conditional" if self.conditions else "unconditional"

    def unconditional(self) -> "Question":
        """The same sites and covariates, with nothing known."""
        return replace(self, conditions=Conditions())

    def at_estimates(self) -> "Question":
        """The same question without parameter uncertainty."""
        return replace(self, draws=estimates(self.model, self.seed))

    def label(self, values: Any, axes: Mapping[str, Any], name: str, attrs: Attrs) -> xr.DataArray:
        """`values`, whose leading `axes` come before those of the targets, as a result."""
        places = self.targets.places
        if name == "value":
            values = floored(values, self.model)
        data = xr.DataArray(values, axes, (*axes, *places.dims), name)
        data.attrs = self.attrs | attrs
        return places.label(data)

    @property
    def attrs(self) -> Attrs:
        """What every result says of how it was asked for."""
        attrs: Attrs = {"model": self.model.description, "source": f"geoextremes {__version__}"}
        # NetCDF's widest integer has 64 bits.
        attrs["seed"] = self.seed if self.seed < 2**63 else str(self.seed)
        if self.model.units:
            attrs["units"] = self.model.units
        if self.conditions:
            attrs["given"] = str(self.conditions)
        constants = self.targets.reader.constants
        if constants:
            settings = (f"{name}={value}".removesuffix(".0") for name, value in constants.items())
            attrs["covariates"] = ", ".join(settings)
        if not self.model.notes.converged:
            attrs["warning"] = "the fit did not converge"
        if self.draws.uncertain:
            attrs["parameter_draws"] = len(self.draws)
        return attrs


def ask(
    model: Components,
    where: Where,
    given: Given = None,
    seed: Seed = None,
    covariates: Covariates = None,
    uncertainty: bool | int = False,
    effort: Effort = _USUAL_EFFORT,
    sampled: bool = False,
) -> Question:
    """Check a Model's arguments. `sampled` says that even an unconditional answer is drawn."""
    if not model.notes.converged:
        warn(_NOT_CONVERGED, ConvergenceWarning)
    if isinstance(where, Grid):
        where = with_categories(where, model.margins.categories)
    basins = Basins(where, model, effort.exact) if isinstance(where, Catchments) else None
    places = basins or as_places(where, model.crs)
    constants = check_constants(covariates, model.margins)
    conditions = resolve_conditions(given, model, constants)
    targets = resolve_targets(places, model, constants, conditions.event)
    conditions = conditions.placed(targets, model)
    own_seed = resolve_seed(seed)
    usual = SAMPLED_DRAWS if sampled or conditions else CLOSED_FORM_DRAWS
    if basins and not (sampled or conditions):
        usual = CATCHMENT_DRAWS
    return Question(
        model,
        targets,
        conditions,
        resolve_draws(uncertainty, usual, model, conditions.event, own_seed),
        seed=own_seed,
        seeded=seed is not None,
        threads=None if effort.threads is None else resolve_threads(effort.threads),
        chunks=None if effort.chunks is None else check_count("chunks", effort.chunks),
        progress=effort.progress,
        exact=bool(effort.exact),
    )
