"""The columns of the formulas, sorted into those that a field estimates and those all share."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from geoextremes._errors import InputError, listing
from geoextremes._types import Floats
from geoextremes.fitting.sample import Sample
from geoextremes.fitting.spatial.at_gauges import GaugeRecords
from geoextremes.fitting.transforms import checked_design
from geoextremes.margins.spatial import names_by_parameter, uses_altitude
from geoextremes.margins.trends import PARAMETERS, TrendSurfaces

_OF_PLACE = ("x", "y", "lon", "lat", "altitude")
# The gauges beyond the number of coefficients that a field needs.
SPARE_GAUGES = 4


class TooFewGaugesError(InputError):
    """Trend surfaces alone may still be fitted."""


@dataclass(frozen=True, eq=False)
class Terms:
    """Terms of place are `kriged`, with the `designs` (gauges, terms). The shape's terms, and
    those that vary in time, are `shared`.

    The shared coefficients are `to_shared` @ those of `records`. Their columns are centred there,
    and `centres` (shared, 2, gauges) holds what that adds to each gauge's own parameters.
    """

    records: GaugeRecords
    altitude: Floats
    kriged: dict[str, list[int]]
    designs: dict[str, Floats]
    shared: list[str]
    to_shared: Floats
    centres: Floats


def sort_terms(
    sample: Sample, template: TrendSurfaces, amounts: bool, fixed: Mapping[str, float]
) -> Terms:
    """Check the formulas against the sample, and lay them out for both steps."""
    gauge, year = sample.cells
    first, counts = np.flatnonzero(np.diff(gauge, prepend=-1)), np.bincount(gauge)
    # A gauge that was moved a little tells nothing about the effect of altitude.
    places = [name for name in _OF_PLACE if name in template.covariates and name in sample.table]
    table = sample.table.assign(**sample.table.groupby("station")[places].transform("first"))
    unit = 1.0 if amounts else float(np.nanstd(sample.values, axis=1).mean())

    known = np.zeros((3, len(gauge)))
    kriged, designs, shared, moves, bases, blocks, centres = {}, {}, [], [], [], [], []
    for k, (parameter, names) in enumerate(names_by_parameter(template, amounts).items()):
        formula = template.surfaces[parameter].formula
        design = checked_design(table, formula)
        known[k] = design @ [fixed.get(name, 0.0) for name in names]
        free = np.array([name not in fixed for name in names])
        common = np.any(design != design[first][gauge], axis=0) | (parameter == "shape")
        kriged[parameter] = np.flatnonzero(free & ~common).tolist()
        designs[parameter] = design[first][:, kriged[parameter]]
        _check_gauges(designs[parameter], formula.text)
        _triangle(designs[parameter], np.array(names)[kriged[parameter]], formula.text)

        columns, own = design[:, free & common], np.array(names)[free & common]
        means = np.add.reduceat(columns, first) / counts[:, None] * (parameter != "shape")
        triangle = _triangle(columns - means[gauge], own, formula.text)
        blocks.append(np.linalg.inv(triangle) * np.sqrt(len(gauge)) * (unit if k == 0 else 1))
        bases.append((columns - means[gauge]) @ blocks[-1])
        centres += [np.outer(np.arange(2) == k, mean) for mean in (means @ blocks[-1]).T]
        shared += own.tolist()
        moves += [PARAMETERS.index(parameter)] * len(own)
    values, basis = sample.values[sample.cells], np.ascontiguousarray(np.hstack(bases).T)
    records = GaugeRecords(
        values, gauge, year, known, basis, np.array(moves, int), amounts, template.minima
    )
    to_shared = linalg.block_diag(*(block for block in blocks if block.size), np.empty((0, 0)))
    altitude = np.zeros(len(first))
    if uses_altitude(template):
        altitude = table["altitude"].to_numpy(float)[first]
    added = np.reshape(centres, (-1, 2, len(first)))
    return Terms(records, altitude, kriged, designs, shared, to_shared, added)


def _check_gauges(design: Floats, text: str) -> None:
    count, terms = design.shape
    if count < terms + SPARE_GAUGES:
        raise TooFewGaugesError(
            f"Spatial margins with the trend {text!r} need {terms + SPARE_GAUGES} gauges or more; "
            f"there are {count}. Use fewer terms, or margins='joint' (--margins joint)."
        )


def _triangle(columns: Floats, names: np.ndarray, text: str) -> Floats:
    """R of the columns' QR factorisation, once each is known to add something."""
    triangle = np.linalg.qr(columns, "r")
    redundant = np.abs(np.diag(triangle)) <= 1e-11 * np.linalg.norm(columns, axis=0)
    if redundant.any():
        raise InputError(
            f"The data cannot tell {listing(names[redundant])} from the terms before it in "
            f"{text!r}. Drop the term, or centre its covariate, as in poly(year - 2000, 3)."
        )
    return np.asarray(triangle)
