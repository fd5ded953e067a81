"""Fields, partitions and QMC probabilities, beside each peer that is installed."""

import importlib.util
import time
from collections.abc import Callable

import numpy as np
from harness import HEADER, duration, has_r, isolated, row, run_r, timed
from scipy import stats

import geoextremes as gx
from geoextremes._runtime import resolve_threads
from geoextremes.sampling.chains import effective_size
from geoextremes.sampling.orthant import log_orthants
from geoextremes.sampling.partitions import draw_functions, draw_partitions

SIDE = 100 * np.sqrt(2)
TABLE_2 = {"brown": gx.BrownResnick(25, 0.5), "powexp": gx.Schlather(208, 0.5)}
TABLE_1 = [
    *(gx.BrownResnick(*pair) for pair in ((25, 0.5), (54, 1), (69, 1.5))),
    *(gx.Schlather(*pair) for pair in ((208, 0.5), (144, 1), (128, 1.5))),
]
PEER_LIMIT = 60


def grid(side: int) -> np.ndarray:
    axis = np.linspace(0, SIDE, side)
    return np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)


def event(process: gx.BrownResnick, k: int, seed: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """The median of 101 events by the mean of 1/z, to which the number of proposals is tied."""
    stations = np.random.default_rng(seed).uniform(0, SIDE, (k, 2))
    events = process.simulate(stations, 101, seed=seed)
    return stations, events[np.argsort((1 / events).mean(axis=1))[50]]


def in_r(array: np.ndarray) -> str:
    numbers = f"c({','.join(map(repr, array.ravel().tolist()))})"
    return numbers if array.ndim == 1 else f"matrix({numbers}, {len(array)}, byrow = TRUE)"


def name_of(process: gx.BrownResnick) -> str:
    return f"{type(process).__name__}({process.range:g}, {process.smooth:g})"


def ensemble(process: gx.BrownResnick, k: int, n: int, side: int, threads: int) -> dict:
    """One timed run, set-up included."""
    given, sites = event(process, k), grid(side)
    start = time.perf_counter()
    sampler = process._sampler(sites, n, given, 1, threads)
    ready = time.perf_counter()
    sampler.draw(0, n, threads)
    end = time.perf_counter()
    return {"total": end - start, "drawing": end - ready, **sampler.attrs}


def breakdown(process: gx.BrownResnick, k: int, n: int) -> str:
    """Wall time a field for each step, from a run on one thread, and the floor."""
    given = event(process, k)
    stations = process._stations(*given)
    first = timed(lambda: draw_partitions(stations, n, "auto", 1, 1))
    at_stations = timed(lambda: draw_functions(stations, n, 1, 1))
    sampler, second = process._sampler(grid(50), n, given, 1, 1), 0.0

    def timed_start(*arguments: object) -> np.ndarray:
        nonlocal second
        start = time.perf_counter()
        fields = extend(*arguments)
        second += time.perf_counter() - start
        return fields

    extend, sampler._start = sampler._start, timed_start
    drawing = timed(lambda: sampler.draw(0, n, 1))
    generator, rng = sampler.layout.generator, np.random.default_rng(0)
    gaussian = timed(lambda: generator.draw(rng, generator.batch), 9) / generator.batch
    floor = gaussian * (sampler.counts["accepted"] + len(sampler.functions.scales))
    steps = (first, second + max(at_stations - first, 0), drawing - second)
    each = " + ".join(f"{step / n * 1e3:.2f}" for step in steps)
    return f"steps {each} ms; {drawing / floor:.1f}× the floor"


def table_two() -> None:
    for process in TABLE_2.values():
        for k in (5, 10, 25, 50):
            run, peak = isolated(ensemble, process, k, 1000, 50, resolve_threads(None))
            row(
                f"1,000 conditional fields, 50×50, {name_of(process)}, k = {k}",
                f"{duration(run['total'] / 1000)} a field, {peak:.2f} GB",
                f"one thread: {breakdown(process, k, 160)}",
                target="5 ms" if k == 50 else "15 ms, 1 GB",
            )


def beside_spatial_extremes() -> None:
    for model, process in TABLE_2.items():
        for k in (10, 25):
            ours = ensemble(process, k, 1000, 50, 1)["total"] / 1000
            stations, values = event(process, k)
            nugget = "nugget = 0, " if model == "powexp" else ""
            call = (
                f"condrmaxstab(FIELDS, {in_r(grid(50))}, {in_r(stations)}, {in_r(values)}, "
                f"'{model}', {nugget}range = {process.range}, smooth = {process.smooth})"
            ).replace(",", ",\n")
            # It cannot finish 1,000 fields; a few spread its set-up a little.
            fields = 2 if k == 25 or model == "brown" else 5
            code = f"library(SpatialExtremes)\nset.seed(1)\ncat('\\n', system.time({call})[[3]])"
            seconds = run_r(code.replace("FIELDS", str(fields)), PEER_LIMIT)
            theirs, bound = (seconds[0] / fields, "") if seconds else (PEER_LIMIT / fields, "over ")
            row(
                f"Conditional field, 50×50, {name_of(process)}, k = {k}, one thread",
                duration(ours),
                f"SpatialExtremes, {fields} fields: {bound}{duration(theirs)} a field",
                f"{bound}{theirs / ours:,.0f}×",
                "1,000×",
            )


def unconditional_peers(model: str, process: gx.BrownResnick) -> dict[str, float]:
    """Seconds a field. Each peer runs as its defaults choose, exact or not."""
    peers, axis = {}, f"x <- seq(0, {SIDE}, length = 50)\nset.seed(1)"
    scale, smooth = process.range, process.smooth
    fields = 2 if model == "brown" else 100
    calls = {
        "SpatialExtremes": f"rmaxstab({fields}, as.matrix(expand.grid(x, x)), '{model}', "
        f"{'nugget = 0, ' * (model != 'brown')}range = {scale}, smooth = {smooth})",
        "RandomFields": f"RFsimulate(RPbrownresnick(RMfbm({smooth}, scale = {scale}), xi = 1), "
        f"x, x, n = {fields})"
        if model == "brown"
        else f"RFsimulate(RPschlather(RMstable({smooth}, scale = {scale}), xi = 1), x, x, n = 100)",
    }
    for package, call in calls.items():
        code = f"library({package})\n{axis}\ncat('\\n', system.time({call})[[3]])"
        if has_r(package) and (seconds := run_r(code, PEER_LIMIT)):
            peers[package] = seconds[0] / fields
    if importlib.util.find_spec("spatial_extremes"):
        from spatial_extremes.models import BrownResnickModel, SchlatherModel

        peer = (BrownResnickModel if model == "brown" else SchlatherModel)(scale, smooth)
        rng = np.random.default_rng(1)
        peers["spatial-extremes"] = timed(lambda: peer.simulate(grid(50), fields, rng=rng)) / fields
    return peers


def unconditional() -> None:
    for model, process in TABLE_2.items():
        ours = timed(lambda process=process: process.simulate(grid(50), 1000, seed=1)) / 1000
        peers = unconditional_peers(model, process)
        row(
            f"Unconditional exact field, 50×50, {name_of(process)}",
            duration(ours),
            "; ".join(f"{peer} {duration(seconds)}" for peer, seconds in peers.items()),
            f"{min(peers.values()) / ours:,.0f}×" if peers else "",
            "100×",
        )


def orthant(size: int, dof: int) -> None:
    """Each peer runs at its defaults; ours gets the fewest points that match its measured error."""
    sites = np.random.default_rng(size).uniform(0, SIDE, (size, 2))
    covariance = 1 - TABLE_2["powexp"]._spectral.between(sites / 100, sites / 100)
    upper, repeats = np.random.default_rng(size).uniform(0.5, 2.5, size), 12
    truth = np.exp(log_orthants(covariance, np.tile(upper, (2, 1)), dof, 0, threads=2)[0]).mean()

    def measured(estimate: Callable[[int], float]) -> tuple[float, float]:
        values = []
        seconds = timed(lambda: values.extend(estimate(seed) for seed in range(repeats)))
        return seconds / repeats, np.sqrt(np.mean((np.array(values) - truth) ** 2))

    def scipy_estimate(seed: int) -> float:
        if dof:
            return stats.multivariate_t(shape=covariance, df=dof).cdf(upper, random_state=seed)
        return stats.multivariate_normal(cov=covariance, seed=seed, abseps=1e-4).cdf(upper)

    peers = {"SciPy": measured(scipy_estimate)}
    if has_r("mvtnorm"):
        matrix = in_r(covariance).replace(",", ",\n")
        seconds, *values = run_r(
            f"library(mvtnorm)\nset.seed(1)\ns <- {matrix}\nb <- {in_r(upper)}\n"
            f"t <- system.time(p <- replicate({repeats}, pmvt(upper = b, sigma = s, df = {dof})))\n"
            "cat(t[[3]], format(p, digits = 12))"
        )
        peers["mvtnorm"] = seconds / repeats, np.sqrt(np.mean((np.array(values) - truth) ** 2))
    threads, ratios = resolve_threads(None), {}
    for peer, (theirs, their_error) in peers.items():
        for points in 2 ** np.arange(6, 17):
            ours, error = measured(
                lambda seed, points=points: np.exp(
                    log_orthants(covariance, upper, dof, 0, points, 9 + seed, threads)[0][0]
                )
            )
            if error <= their_error:
                break
        ratios[peer] = theirs / ours, ours, error
    peer = min(ratios, key=ratios.get)
    row(
        f"{f'Student ({dof} dof)' if dof else 'Normal'} CDF, dimension {size}",
        f"{duration(ratios[peer][1])} at error {ratios[peer][2]:.0e}",
        f"{peer}: {duration(peers[peer][0])} at error {peers[peer][1]:.0e}",
        f"{ratios[peer][0]:.1f}×",
        "5×",
    )


def partition_rates() -> None:
    """By the slower of two statistics of the returned labels, burn-in included."""
    for process in TABLE_1:
        rates = []
        for seed in range(2):
            given, start = event(process, 50, seed), time.perf_counter()
            labels = process.partitions(*given, 1200, seed=1)
            seconds = time.perf_counter() - start
            pairs = (labels[:, :, None] == labels[:, None, :]).sum(axis=(1, 2))
            traces = (statistic.reshape(-1, 4).T for statistic in (labels.max(axis=1), pairs))
            rates.append(min(map(effective_size, traces)) / seconds)
        row(
            f"Effective partitions a second, k = 50, {name_of(process)}, two events",
            ", ".join(f"{rate:,.0f}" for rate in sorted(rates)),
            target="200",
        )


def many_stations() -> None:
    for process in TABLE_2.values():
        run, peak = isolated(ensemble, process, 500, 100, 100, resolve_threads(None))
        row(
            f"100 conditional fields, 100×100, {name_of(process)}, k = 500",
            f"{duration(run['total'])}, R-hat {run['rhat']:.3f}, {peak:.2f} GB",
            target="2 min, R-hat under 1.05",
        )


def main() -> None:
    table_two()
    if has_r("SpatialExtremes"):
        beside_spatial_extremes()
    unconditional()
    for dof in (0, 5):
        for size in (10, 25, 50):
            orthant(size, dof)
    partition_rates()
    many_stations()


if __name__ == "__main__":
    print(HEADER)
    main()
