"""Whether a fit can be used, in plain words."""

import pandas as pd

from geoextremes.fitting.misfit import contradicted, rejection
from geoextremes.fitting.result import Fit, record_of
from geoextremes.fitting.summary import all_faults

# Ratios of CRPS within this of 1 are a draw, and a 90% interval should hold at least this share.
_DRAW, _LEAST_COVERAGE = 0.02, 0.83


def verdict(fit: Fit, misfit: pd.DataFrame, scores: pd.DataFrame | None) -> tuple[str, list[str]]:
    """A headline and its reasons, from the tables of `misfit` and of `leave_out`."""
    record = record_of(fit)
    reasons = [rejection(misfit, record.specification.margins == "spatial")]
    doubtful = False
    if scores is not None:
        ratio, coverage = scores.loc[("ungauged", "model"), ["ratio", "coverage"]]
        doubtful = ratio > 1 + _DRAW or coverage < _LEAST_COVERAGE
        reasons.append(
            f"At gauges left out of the fit, the margins predict {_beside(ratio)} kriging, and "
            f"their 90% intervals hold {coverage:.0%} of the values."
        )
    reasons += all_faults(record)
    if not fit.converged:
        return "Do not use this model: its fit did not converge.", reasons
    if contradicted(misfit):
        return "Do not design with this model: it contradicts its own gauges.", reasons
    if doubtful:
        return "This model agrees with its gauges, but is doubtful between them.", reasons
    if scores is None:
        return "This model agrees with its gauges. It was not tested between them.", reasons
    return "This model agrees with its gauges, and predicts well between them.", reasons


def _beside(ratio: float) -> str:
    if abs(ratio - 1) <= _DRAW:
        return "as well as"
    return f"{abs(ratio - 1):.0%} {'better' if ratio < 1 else 'worse'} than"
