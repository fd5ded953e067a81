"""One call to a Model, with its arguments checked and its parameters drawn."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from geoextremes import __version__
from geoextremes._checks import check_count
from geoextremes._errors import InputError, warn
from geoextremes._runtime import resolve_seed, resolve_threads, stream
from geoextremes._types import Attrs, Seed
from geoextremes.margins.trends import TrendSurfaces
from geoextremes.model.event import Event, split_conditions
from geoextremes.model.scene import (
    Scene,
    check_constants,
    complete_constants,
    warn_of_distance,
    warn_of_extrapolation,
)
from geoextremes.model.targets import Pixels, Targets, as_targets

if TYPE_CHECKING:
    from geoextremes.model.model import Model

MOST_PARAMETER_DRAWS = 10_000


@dataclass(frozen=True, eq=False)
class Variant:
    """One set of parameters, and the seed of all that is drawn under it."""

    process: Any
    margins: TrendSurfaces
    seed: int


@dataclass(frozen=True, eq=False)
class Request:
    """`variants` holds the model's own parameters, or draws from their sampling law."""

    model: "Model"
    targets: Targets
    scene: Scene
    event: Event | None
    areal: list[Any]
    variants: list[Variant]
    seed: int
    seeded: bool
    threads: int | None
    chunks: int | None
    progress: bool
    uncertain: bool = False

    @classmethod
    def make(
        cls,
        model: "Model",
        where: Any,
        given: Any,
        seed: Seed,
        covariates: Mapping[str, float] | None,
        threads: int | None,
        chunks: int | None,
        progress: bool,
    ) -> "Request":
        margins, stations = model._margins, model._stations
        targets = as_targets(where, model.crs)
        table, areal = split_conditions(given)
        if model.process is None and (table is not None or areal):
            raise InputError("Trend surfaces alone cannot be conditioned. Fit a process as well.")
        if areal and not isinstance(targets, Pixels):
            raise InputError("An Area or Cells is a condition on pixels. Give a Grid as where.")
        constants = check_constants(covariates, margins)
        event = None if table is None else model._event(table, constants)
        constants = complete_constants(constants, margins, targets, event, stations)
        scene = Scene(model.crs, margins, constants, event)
        sample = scene.sites(targets.survey())[1]
        warn_of_extrapolation(sample, margins, stations, targets.noun)
        if event is not None:
            warn_of_distance(sample, event.coordinates, targets.noun)
        elif stations is not None:
            warn_of_distance(sample, stations[["x", "y"]].to_numpy(float), targets.noun)
        seeded, seed = seed is not None, resolve_seed(seed)
        threads = None if threads is None else resolve_threads(threads)
        chunks = None if chunks is None else check_count("chunks", chunks)
        variants = [Variant(model.process, margins, seed)]
        return cls(
            model, targets, scene, event, areal, variants, seed, seeded, threads, chunks, progress
        )

    @property
    def conditional(self) -> bool:
        return self.event is not None or bool(self.areal)

    def unconditional(self) -> "Request":
        """The same sites and covariates, with nothing known."""
        return replace(self, event=None, areal=[])

    def with_uncertainty(self, uncertainty: bool | int, default: int) -> "Request":
        """The same request under drawn parameters: none, `default` many, or a given number."""
        if isinstance(uncertainty, bool | np.bool_):
            if not uncertainty:
                return self
            uncertainty = default
        count = check_count("uncertainty", uncertainty)
        if count > MOST_PARAMETER_DRAWS:
            raise InputError(f"uncertainty may be at most {MOST_PARAMETER_DRAWS:,}; got {count:,}.")
        if self.model._parameter_law is None:
            raise InputError(
                "This model holds no parameter uncertainty: it was built by hand, or fitted "
                "without standard errors. Use a model from fit, or leave uncertainty out."
            )
        return replace(self, variants=self._drawn(count), uncertain=True)

    def label(self, values: Any, axes: Mapping[str, Any], name: str, attrs: Attrs) -> xr.DataArray:
        """`values`, whose leading `axes` come before those of the targets, as a result."""
        dims = (*axes, *self.targets.dims)
        data = xr.DataArray(values, axes, dims, name)
        data.attrs = self._attrs() | attrs
        return self.targets.label(data)

    def _drawn(self, count: int) -> list[Variant]:
        """Parameters under which the event is impossible are drawn again."""
        model, rng = self.model, stream(self.seed, "parameters")
        kept: list[tuple[Any, TrendSurfaces]] = []
        tried = 0
        while len(kept) < count and tried < 20 * count:
            drawn = model._parameter_law.draw(model.process, model._margins, count - len(kept), rng)
            tried += count - len(kept)
            kept += [pair for pair in drawn if self._possible(pair[1])]
        if len(kept) < count:
            raise InputError(
                "The event lies outside the GEV's support under nearly all drawn parameters. "
                "Check its most extreme values, or leave uncertainty out."
            )
        if tried > 1.25 * count:
            warn(
                f"The event lies outside the GEV's support under {1 - count / tried:.0%} of the "
                "drawn parameters, which were drawn again."
            )
        seeds = rng.integers(2**63, size=count).tolist()
        return [Variant(*pair, seed) for pair, seed in zip(kept, seeds, strict=True)]

    def _possible(self, margins: TrendSurfaces) -> bool:
        if self.event is None:
            return True
        frechet = self.event.under(margins)[1]
        return bool(np.all((frechet > 0) & np.isfinite(frechet)))

    def _attrs(self) -> Attrs:
        model = self.model
        attrs: Attrs = {"model": model._description, "source": f"geoextremes {__version__}"}
        # NetCDF's widest integer has 64 bits.
        attrs["seed"] = self.seed if self.seed < 2**63 else str(self.seed)
        if model.units:
            attrs["units"] = model.units
        given = [type(condition).__name__ for condition in self.areal]
        given += [] if self.event is None else [str(self.event)]
        if given:
            attrs["given"] = ", ".join(given)
        if self.scene.constants:
            attrs["covariates"] = ", ".join(
                f"{name}={value}".removesuffix(".0") for name, value in self.scene.constants.items()
            )
        if self.uncertain:
            attrs["parameter_draws"] = len(self.variants)
        return attrs
