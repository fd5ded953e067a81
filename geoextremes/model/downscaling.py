"""Every year and member of a climate model's run, from one set-up."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from geoextremes._checks import check_count
from geoextremes._errors import InputError, warn
from geoextremes._files import PathLike
from geoextremes._runtime import stream
from geoextremes._types import Seed
from geoextremes.geo.cells import Cells, contents_of
from geoextremes.model.checkpoint import Checkpoint, digest, run_seed
from geoextremes.model.model import Model, components_of
from geoextremes.model.peaks import PlacedPeaks
from geoextremes.model.places import Where
from geoextremes.model.question import ask
from geoextremes.model.runs import Index, Run
from geoextremes.model.targets import Covariates

FIELDS = 100


def downscale(
    model: Model,
    where: Where,
    cells: Cells,
    n: int | None = None,
    q: ArrayLike | None = None,
    given: pd.DataFrame | None = None,
    seed: Seed = None,
    *,
    covariates: Covariates = None,
    uncertainty: bool | int = False,
    folder: PathLike | None = None,
    threads: int | None = None,
    chunks: int | None = None,
    progress: bool = False,
) -> xr.DataArray:
    """Fields or quantile maps for every year and member of a climate model.

    A year's result does not depend on which other years are asked for.

    Parameters
    ----------
    model : Model
    where : Grid or DataFrame
    cells : Cells
        Peaks by `year`, by member, or both.
    n : int, optional
        The fields a year, 100 by default; with `q`, the Monte Carlo draws.
    q : float or list of float, optional
        Make these quantile maps instead of fields.
    given : DataFrame, optional
        Station values by `year`.
    folder : path, optional
        Keep each finished year here, and not in memory. The same call then goes on where an
        earlier one stopped. The result reads from the folder: write it before you delete that.
    chunks : int, optional
        Run on dask, this many years at a time. Without `folder` the result is lazy.
    seed, covariates, uncertainty, threads, progress
        See `Model`.

    Returns
    -------
    DataArray
        As from `Model.simulate` or `Model.quantile`, after the dimensions `year` and `member`.
        Unless it is lazy, diagnostics that differ between years are coordinates.

    Examples
    --------
    >>> from geoextremes import BrownResnick, Grid
    >>> model = Model(BrownResnick(30, 1), 30, 8, 0.1, crs=32632, units="mm")
    >>> axes = {"year": [2049, 2050], "lat": [47.1], "lon": [8.1, 8.3]}
    >>> maxima = xr.DataArray([[[31, 36]], [[52, 44]]], axes, attrs={"units": "mm"})
    >>> cells = Cells(maxima, statistic="peak", size=0.2)
    >>> downscale(model, Grid.from_bounds((8.0, 47.0, 8.4, 47.2), 0.1), cells, 5, seed=1).shape
    (2, 5, 2, 4)
    """
    check_run(model, cells)
    options = {"covariates": covariates, "uncertainty": uncertainty, "threads": threads}
    job = Job(model, where, n, q, options)
    axes = contents_of(cells).axes
    years = np.atleast_1d(cells.data["year"]) if "year" in cells.data.coords else [None]
    events = {year: _event_of(given, year) for year in axes.get("year", years)}
    maps = shared_peaks(job, cells, next(iter(events.values())))
    return job.run(axes, maps, events, seed, RunOptions(folder, chunks, progress))


def check_run(model: Model, cells: Cells) -> None:
    """Refuse arguments of the wrong kind."""
    if not isinstance(model, Model):
        raise InputError(f"model must be a Model, such as fit.model; got {type(model).__name__}.")
    if not isinstance(cells, Cells) or cells.statistic != "peak":
        raise InputError("cells must be Cells(maxima, statistic='peak'), with maxima by year.")


@dataclass(frozen=True)
class RunOptions:
    """How a run is carried out. `report` is told of each map's labels and attrs."""

    folder: PathLike | None = None
    chunks: int | None = None
    progress: bool = False
    report: Callable[[Mapping[str, Any], Mapping[str, Any]], object] | None = None


@dataclass(frozen=True, eq=False)
class Job:
    """What is asked of every map. `options` are keywords of the Model's methods."""

    model: Model
    where: Where
    n: int | None
    q: ArrayLike | None
    options: Mapping[str, Any]

    def __call__(self, given: list[Any], seed: int) -> xr.DataArray:
        if self.q is not None:
            options = {"draws": self.n, **self.options}
            return self.model.quantile(self.where, self.q, given, seed, **options)
        n = FIELDS if self.n is None else self.n
        return self.model.simulate(self.where, n, given, seed, **self.options)

    def run(
        self,
        axes: Mapping[str, Any],
        maps: Mapping[Index, Cells | PlacedPeaks],
        events: Mapping[Any, pd.DataFrame | None],
        seed: Seed,
        running: RunOptions,
    ) -> xr.DataArray:
        """The results of `maps` along `axes`. Without axes, `events` holds the one map's year."""
        chunks = None if running.chunks is None else check_count("chunks", running.chunks)
        seed = run_seed(running.folder if axes else None, seed)
        tasks = {}
        for index, cells in maps.items():
            labels = {axis: axes[axis][at] for axis, at in zip(axes, index, strict=True)}
            year = labels.get("year", next(iter(events)))
            given = [cells] if events[year] is None else [cells, events[year]]
            tasks[index] = given, _own_seed(seed, year, labels.get("member"))
        if axes:
            result = self._many(axes, tasks, seed, replace(running, chunks=chunks))
        else:
            options = {**self.options, "chunks": chunks, "progress": running.progress}
            result = replace(self, options=options)(*tasks[()])
        return result.assign_attrs(seed=seed if seed < 2**63 else str(seed))

    def _many(
        self,
        axes: Mapping[str, Any],
        tasks: Mapping[Index, tuple[list[Any], int]],
        seed: int,
        running: RunOptions,
    ) -> xr.DataArray:
        job = self
        if running.chunks is not None:
            job = replace(self, options={**self.options, "threads": self.options["threads"] or 1})
        run = Run(job, tasks, axes)
        if running.chunks is not None and running.folder is None:
            return run.lazy(running.chunks)
        store = None
        if running.folder is not None:
            inputs = {
                index: digest(own, *map(_values, given)) for index, (given, own) in tasks.items()
            }
            store = Checkpoint(running.folder, seed, inputs)
        return run.compute(store, running.chunks, running.progress, running.report)


def shared_peaks(job: Job, cells: Cells, event: pd.DataFrame | None) -> dict[Index, PlacedPeaks]:
    """The peaks of each map that has values, all placed once."""
    given = [cells] if event is None else [cells, event]
    question = ask(components_of(job.model), job.where, given, 0, job.options["covariates"])
    placed = question.conditions.peaks
    assert placed is not None
    known = np.asarray(np.isfinite(placed.parts[0].cells.values).any(axis=-1))
    if not known.all():
        warn(f"{(~known).sum()} years have no value in any cell that is used, and are nodata.")
    return {
        index: replace(placed, index=index) for index in np.ndindex(known.shape) if known[index]
    }


def _own_seed(seed: int, year: int | None, member: object) -> int:
    if member is not None:
        seed = int(stream(seed, "member", str(member)).integers(2**62))
    return seed + int(year or 0)


def _event_of(given: pd.DataFrame | None, year: int | None) -> pd.DataFrame | None:
    if given is None or year is None:
        return given
    if not isinstance(given, pd.DataFrame) or "year" not in given:
        raise InputError("given must be a table of station values by year, as from block_maxima.")
    if not (given["year"] == year).any():
        raise InputError(f"given has no value in {year}. Leave that year out of the cells.")
    return given[given["year"] == year]


def _values(condition: Cells | PlacedPeaks | pd.DataFrame) -> object:
    """What tells one year's condition from another's."""
    if isinstance(condition, PlacedPeaks):
        return condition.parts[0].cells.values[condition.index]
    return condition.data.values if isinstance(condition, Cells) else condition.to_csv()
