"""Whether two fits can be compared, and the adjusted likelihood-ratio test of nested ones."""

import numpy as np
from scipy import linalg, special

from geoextremes._errors import InputError
from geoextremes._types import Floats
from geoextremes.fitting.dependence import values_of
from geoextremes.fitting.estimate import Estimate
from geoextremes.fitting.transforms import Ranks, Trends


def check_comparable(first: Estimate, second: Estimate) -> None:
    """Refuse likelihoods that are not densities of the same terms."""
    one, two = first.likelihood, second.likelihood
    if not np.array_equal(one.margins.values, two.margins.values, equal_nan=True):
        reason = "they were fitted to different data. Fit both to one table"
    elif bool(one.pairwise) != bool(two.pairwise):
        reason = "one has a process and the other has none. Give both a process, or neither"
    elif type(one.margins) is not type(two.margins):
        reason = (
            "their margins are of different kinds. Use margins='ranks' or 'spatial' in both or "
            "neither, or judge each by diagnostics.leave_out"
        )
    elif not np.allclose(one.multiplicity, two.multiplicity, rtol=1e-9, atol=0):
        reason = "they weigh the pairs differently. Use one max_distance and one set of weights"
    else:
        return
    raise InputError(f"The likelihoods of these fits cannot be compared: {reason}.")


def likelihood_ratio(larger: Estimate, smaller: Estimate) -> dict[str, float]:
    """The test of Rotnitzky and Jewell (1990), with Satterthwaite's degrees of freedom.

    Under the smaller model twice the gain is a sum of λχ²₁, over the eigenvalues λ of the
    constrained directions' sandwich covariance relative to their naive one.
    """
    check_comparable(larger, smaller)
    if len(larger.stages) != len(smaller.stages):
        raise _not_nested("one is joint and the other two-step")
    margins, dependence = _margins_within(larger, smaller), _dependence_within(larger, smaller)
    count = len(larger.theta) - len(smaller.theta)
    if count < 1:
        raise _not_nested("it has no fewer parameters")
    if len(larger.stages) > 1 and margins.shape[0] != margins.shape[1]:
        raise _not_nested("two-step fits must have the same formulas; fit jointly to test these")
    statistic = max(2 * (larger.evaluation.loglik - smaller.evaluation.loglik), 0.0)
    tested = larger.regular & (np.arange(len(larger.theta)) >= larger.stages[-1].first)
    constraints = linalg.null_space(linalg.block_diag(margins, dependence)[tested].T)
    if not constraints.size:
        return {"statistic": statistic, "adjusted": 0.0, "df": count, "p_value": 1.0}
    naive = constraints.T @ np.linalg.solve(larger.sensitivity[np.ix_(tested, tested)], constraints)
    errors = larger.influence[:, tested] @ constraints
    inflation = linalg.eigvalsh(errors.T @ errors, naive)
    df = inflation.sum() ** 2 / (inflation**2).sum()
    # F rather than χ², because the λ are themselves estimated from the years.
    p_value = float(special.fdtrc(df, df * (larger.n_years - 1), statistic / inflation.sum()))
    adjusted = statistic / inflation.sum() * df
    return {"statistic": statistic, "adjusted": adjusted, "df": df, "p_value": p_value}


def _margins_within(larger: Estimate, smaller: Estimate) -> Floats:
    """The directions of the larger fit's coordinates in which the smaller one's margins move."""
    big, small = larger.likelihood.margins, smaller.likelihood.margins
    if isinstance(big, Ranks) and isinstance(small, Ranks) and np.any(big.log_z != small.log_z):
        raise _not_nested("spatial fits must have the same margins")
    if not (isinstance(big, Trends) and isinstance(small, Trends)):
        return np.empty((0, 0))
    relinked = big.template.scale_link != small.template.scale_link
    if big.template.minima != small.template.minima:
        raise _not_nested("one is of minima and the other of maxima")
    if relinked and small.template.scale.formula.covariates:
        raise _not_nested("their scales have different links")
    blocks, present = [], np.isfinite(big.values)
    for name, wide, narrow in zip(
        big.template.surfaces, big.predictors, small.predictors, strict=True
    ):
        basis = wide.basis[present]
        wanted = np.column_stack([narrow.basis[present], (narrow.known - wide.known)[present]])
        shares = np.linalg.lstsq(basis, wanted, rcond=None)[0]
        if np.any(np.abs(basis @ shares - wanted).max(axis=0) > 1e-6 * np.abs(wanted).max(axis=0)):
            raise _not_nested(f"its {name} is not a special case of the other's")
        blocks.append(shares[:, :-1])
    return linalg.block_diag(*blocks)


def _dependence_within(larger: Estimate, smaller: Estimate) -> Floats:
    """The same for the process."""
    if larger.process is None or smaller.process is None:
        return np.empty((0, 0))
    big, small = larger.process, smaller.process
    if big.name not in (small.name, small.nested_in):
        raise _not_nested(f"{small.name} is not a special case of {big.name}")
    if getattr(big, "correlation", None) != getattr(small, "correlation", None):
        raise _not_nested("their correlation functions differ")
    wide, narrow = (fit.likelihood.names[fit.likelihood.split :] for fit in (larger, smaller))
    values = {"dof": 1.0, "cov12": 0.0} | values_of(small)
    # The smaller fit's name for each parameter of the larger.
    alias = dict.fromkeys(("cov11", "cov22"), "cov") if "cov" in values else {}
    regular = dict(zip(larger.likelihood.names, larger.regular, strict=True))
    for name, value in values_of(big).items():
        own = alias.get(name, name)
        idle = name == "angle" and values["ratio"] == 1
        same = own not in narrow and (idle or values.get(own) == value)
        if name not in wide and not same:
            raise _not_nested(f"its {name} is free, or held at another value")
        if name in wide and not regular[name] and own not in narrow and not same:
            raise InputError(
                f"There is no test, because {name} has no standard error in the larger fit. "
                "Compare the fits by TIC."
            )
    matches = [[alias.get(name, name) == other for other in narrow] for name in wide]
    return np.reshape(matches, (len(wide), len(narrow))).astype(float)


def _not_nested(reason: str) -> InputError:
    return InputError(
        f"The smaller fit is not nested in the larger: {reason}. Call "
        "larger.likelihood_ratio(smaller), or compare the fits by TIC with compare."
    )
