"""Covariates that a station table lacks, read from a grid's layers."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from geoextremes._errors import InputError
from geoextremes.geo.crs import WGS84, name_rows, transform
from geoextremes.geo.grid import Grid, with_categories
from geoextremes.margins.formula import Formula


def lacking_covariates(table: pd.DataFrame, formulas: Iterable[str]) -> list[str]:
    """The names in the formulas that are not columns of the table, or are empty ones."""
    names = dict.fromkeys(name for text in formulas for name in Formula(text).covariates)
    return [name for name in names if name not in table or table[name].isna().all()]


def with_layers(located: pd.DataFrame, grid: Grid, formulas: Iterable[str]) -> pd.DataFrame:
    """The table with each lacking covariate taken from the pixel that its station stands in."""
    if not isinstance(grid, Grid):
        raise InputError(f"grid must be a Grid, as from Grid.from_raster; got {grid!r}.")
    formulas = list(formulas)
    grid = with_categories(grid, [name for text in formulas for name in Formula(text).categories])
    x, y = transform(located["lon"].to_numpy(), located["lat"].to_numpy(), WGS84, grid.crs)
    if grid.crs.is_geographic:
        x = grid.bounds[0] + (x - grid.bounds[0]) % 360
    t = grid.transform
    pixels = np.floor(np.column_stack([(y - t.f) / t.e, (x - t.c) / t.a]))
    inside = np.all((pixels >= 0) & (pixels < grid.shape), axis=1)
    distinct, which = np.unique(pixels[inside].astype(int), axis=0, return_inverse=True)
    columns = {}
    for name in lacking_covariates(located, formulas):
        if name not in grid.layers:
            continue
        layer, columns[name] = grid.layers[name], np.full(len(located), np.nan)
        # Slices, because a large layer stays on disk.
        found = [layer[row : row + 1, column : column + 1].item() for row, column in distinct]
        columns[name][inside] = np.array(found)[which.ravel()]
        if np.any(empty := np.isnan(columns[name])):
            raise InputError(
                f"The layer {name} has no value at {name_rows(located, empty)}. Use a raster "
                f"that covers them, drop them, or give the table a column {name}."
            )
    return located.assign(**columns)
