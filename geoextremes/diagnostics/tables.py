"""A fitted model beside the data that it was fitted to."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from geoextremes._checks import check_count, check_memory
from geoextremes._errors import InputError, listing
from geoextremes._runtime import resolve_seed, resolve_threads
from geoextremes._types import Floats, Ints, Seed
from geoextremes.diagnostics.empirical import concurrence_probability, kendall, madogram
from geoextremes.fitting.result import Fit, record_of
from geoextremes.fitting.sample import rank_probabilities
from geoextremes.model.event import naming_stations, read_event
from geoextremes.model.model import Model, components_of

_GROUP_SIZES = (2, 5, 15, 50)


def extremal_coefficients(fit: Fit, *, min_years: int = 10) -> pd.DataFrame:
    """Each pair's F-madogram and extremal coefficient, from ranks, beside the model's.

    Parameters
    ----------
    fit : Fit
    min_years : int
        The fewest years that a pair must share.

    Returns
    -------
    DataFrame
        For pairs that share `min_years`: `station1`, `station2`, `distance` (km), `direction`
        (degrees anticlockwise from x), `years`, `madogram`, `theta`, and the `fitted` θ. Chance
        can put `theta` above 2; it is not clipped, so that its means stay fair.
    """
    table, ends, g = _pairs(fit, min_years)
    table["madogram"] = madogram(_residuals(fit))[tuple(ends.T)]
    table["theta"] = _theta(table["madogram"])
    return table.assign(fitted=fit.process.spectral.extremal_coefficient(g) if fit.process else g)


def concurrence(fit: Fit, *, min_years: int = 10) -> pd.DataFrame:
    """The chance that one storm gives both stations of a pair their maxima.

    Parameters
    ----------
    fit : Fit
    min_years : int
        The fewest years that a pair must share.

    Returns
    -------
    DataFrame
        The pairs of `extremal_coefficients`, with `concurrence` (Kendall's τ, which equals that
        chance for any max-stable process) and its `fitted` value.
    """
    table, ends, g = _pairs(fit, min_years)
    fitted = concurrence_probability(fit.process.spectral, g) if fit.process else g
    return table.assign(concurrence=kendall(_residuals(fit))[tuple(ends.T)], fitted=fitted)


def binned(pairs: pd.DataFrame, bins: int = 15) -> pd.DataFrame:
    """Means of a table of pairs over classes of distance that hold equally many pairs.

    Pairs weigh by their shared years, and `theta` comes from the mean `madogram`.

    Parameters
    ----------
    pairs : DataFrame
        From `extremal_coefficients` or `concurrence`.
    bins : int

    Returns
    -------
    DataFrame
    """
    if not (isinstance(pairs, pd.DataFrame) and {"distance", "years"} <= set(pairs) and len(pairs)):
        raise InputError("pairs must hold rows from extremal_coefficients or concurrence.")
    count = min(check_count("bins", bins), len(pairs))
    classes = (pairs["distance"].rank(method="first").astype(int) - 1) * count // len(pairs)
    values = pairs.filter(["distance", "madogram", "theta", "concurrence", "fitted"])
    totals, weights = (
        part.mul(pairs["years"], axis=0).groupby(classes).sum() for part in (values, values.notna())
    )
    table = (totals / weights).assign(pairs=classes.value_counts()).rename_axis("bin")
    return table.assign(theta=_theta(table["madogram"])) if "madogram" in table else table


def gev_qq(fit: Fit) -> pd.DataFrame:
    """Each value against the fitted GEV's quantile for its rank at its station.

    Parameters
    ----------
    fit : Fit

    Returns
    -------
    DataFrame
        `station`, `year`, `value`, the `expected` (median) value for its rank, and the `lower`
        and `upper` ends of a pointwise 95% band. With a trend in time, ranks are those of the
        detrended values and each quantile is that of its own year.
    """
    rows = record_of(fit).sample.table
    gev = components_of(fit.model).margins.evaluate(rows)
    by_station = pd.Series(gev.to_gumbel(rows["value"])).groupby(rows["station"])
    rank, n = by_station.rank(method="first").to_numpy(), by_station.transform("size").to_numpy()
    middle, one, other = (
        gev.from_frechet(-1 / np.log(special.betaincinv(rank, n + 1 - rank, p)))
        for p in (0.5, 0.025, 0.975)
    )
    table = rows[["station", "year", "value"]].assign(
        expected=middle, lower=np.minimum(one, other), upper=np.maximum(one, other)
    )
    table.attrs = {"units": record_of(fit).units}
    return table.sort_values(["station", "expected"], ignore_index=True)


def group_maxima(
    fit: Fit,
    groups: Mapping[str, Sequence[str]] | None = None,
    *,
    n: int = 200,
    seed: Seed = None,
    threads: int | None = None,
) -> pd.DataFrame:
    """Yearly maxima over groups of stations against `n` simulated records with the same gaps.

    This tests dependence beyond pairs. Data and simulations are both ranked by station and put
    on the Gumbel scale, so the margins play no part.

    Parameters
    ----------
    fit : Fit
    groups : mapping, optional
        Lists of stations by name. By default the 2, 5, 15 and 50 nearest to a central one.
    n : int
    seed : int or numpy.random.Generator, optional
    threads : int, optional

    Returns
    -------
    DataFrame
        `group`, the sorted `observed` maxima, their `expected` values, and the `lower` and
        `upper` ends of a pointwise 95% band.
    """
    record_of(fit, "A check of group maxima")
    members, n, seed = _groups(fit, groups), check_count("n", n, 39), resolve_seed(seed)
    used = np.unique(np.concatenate(list(members.values())))
    observed, sites = _residuals(fit)[used], record_of(fit).sample.coordinates[used]
    check_memory(80.0 * n * observed.size, f"{n:,} simulated records", "Lower n.")
    assert fit.process is not None
    fields = fit.process.simulate(sites, n * observed.shape[1], seed=seed, threads=threads)
    records = np.concatenate([observed[None], fields.reshape(n, -1, len(used)).swapaxes(1, 2)])
    gumbel = -np.log(-np.log(rank_probabilities(np.where(np.isnan(observed), np.nan, records))))
    parts = []
    for name, stations in members.items():
        maxima = np.fmax.reduce(gumbel[:, np.searchsorted(used, stations)], axis=1)
        maxima = np.sort(maxima[:, np.isfinite(maxima[0])], axis=1)
        # With this rule a further record falls between the two with probability 0.95.
        lower, upper = np.quantile(maxima[1:], [0.025, 0.975], axis=0, method="weibull")
        columns = {"observed": maxima[0], "expected": maxima[1:].mean(axis=0)}
        parts.append(pd.DataFrame({"group": name} | columns | {"lower": lower, "upper": upper}))
    table = pd.concat(parts, ignore_index=True)
    table.attrs = {"seed": seed}
    return table


class Storms(NamedTuple):
    """The result of `storms`.

    Attributes
    ----------
    counts : Series
        The probability of each number of storms. Its attrs hold the method, the seed, and a
        chain's R-hat and effective size.
    shared : DataFrame
        For each two stations, the probability that one storm gave both their values.
    trace : DataFrame
        The number of storms by step, one column a chain.
    """

    counts: pd.Series
    shared: pd.DataFrame
    trace: pd.DataFrame


def storms(
    model: Model | Fit,
    given: pd.DataFrame,
    *,
    n: int = 2000,
    method: str = "auto",
    seed: Seed = None,
    threads: int | None = None,
) -> Storms:
    """How many storms made one event's station values, and which stations shared one.

    Parameters
    ----------
    model : Model or Fit
    given : DataFrame
        As in `Model.simulate`.
    n, method, seed, threads
        As in the process's `partitions`.

    Returns
    -------
    Storms
    """
    model = model.model if isinstance(model, Fit) else model
    if not isinstance(model, Model) or model.process is None or not isinstance(given, pd.DataFrame):
        raise InputError("storms needs a model with a process, and a DataFrame of one event.")
    event, seed = read_event(given, components_of(model), {}), resolve_seed(seed)
    effort = (check_count("n", n), method, seed, resolve_threads(threads))
    with naming_stations(event):
        drawn = model.process.partition_draws((event.coordinates, event.frechet), *effort)
    counts = pd.Series(drawn.labels.max(axis=1) + 1, name="storms").value_counts(normalize=True)
    counts = counts.sort_index().rename("probability")
    counts.attrs = {"seed": seed} | drawn.attrs
    shared = [(drawn.labels == labels[:, None]).mean(axis=0) for labels in drawn.labels.T]
    trace = pd.DataFrame(np.transpose(drawn.trace)).rename_axis(index="step", columns="chain")
    return Storms(counts, pd.DataFrame(shared, event.names, event.names), trace)


def _theta(gap: Any) -> Any:
    return (1 + 2 * gap) / (1 - 2 * gap)


def _residuals(fit: Fit) -> Floats:
    """(stations, years) that rise with z, and are free of any fitted trend in time."""
    sample = record_of(fit).sample
    if record_of(fit).specification.margins == "ranks":
        return -sample.values if record_of(fit).minima else sample.values
    gev = components_of(fit.model).margins.evaluate(sample.table)
    return sample.spread(gev.to_gumbel(sample.table["value"]))


def _pairs(fit: Fit, min_years: int) -> tuple[pd.DataFrame, Ints, Floats]:
    """The pairs as a table and as positions, and their fitted semivariograms."""
    sample = record_of(fit).sample
    present = np.isfinite(sample.values).astype(float)
    shared = np.triu(present @ present.T, 1).astype(int)
    ends = np.argwhere(shared >= check_count("min_years", min_years, 3))
    if not len(ends):
        raise InputError(
            f"No two stations share {min_years} years; the most is {shared.max()}. Lower min_years."
        )
    lags, names = np.diff(sample.coordinates[ends], axis=1)[:, 0], np.array(sample.stations)[ends]
    table = pd.DataFrame({"station1": names[:, 0], "station2": names[:, 1]}).assign(
        distance=np.hypot(*lags.T),
        direction=np.degrees(np.arctan2(lags[:, 1], lags[:, 0])) % 180,
        years=shared[tuple(ends.T)],
    )
    g = fit.process.semivariogram(lags) if fit.process else np.full(len(ends), np.nan)
    return table, ends, g


def _groups(fit: Fit, groups: Any) -> dict[str, Ints]:
    names, places = record_of(fit).sample.stations, record_of(fit).sample.coordinates
    if groups is None:
        centre = np.hypot(*(places - np.median(places, axis=0)).T).argmin()
        order = np.argsort(np.hypot(*(places - places[centre]).T), kind="stable")
        return {
            f"{len(order[:k])} stations around {names[centre]}": order[:k] for k in _GROUP_SIZES
        }
    if not isinstance(groups, Mapping) or not groups:
        raise InputError("groups must map names to stations, such as {'north': ['a', 'b']}.")
    members = {}
    for group, stations in groups.items():
        wanted = [str(station) for station in np.atleast_1d(stations)]
        if (absent := [station for station in wanted if station not in names]) or not wanted:
            raise InputError(
                f"The group {group!r} must list fitted stations; got {listing(absent) or 'none'}."
            )
        members[group] = np.array([names.index(station) for station in wanted])
    return members
