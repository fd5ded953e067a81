"""Conditional fields and partitions, beside SpatialExtremes where it is installed."""

import argparse
import time
from collections.abc import Iterable
from functools import partial

import numpy as np
from cases import SIDE, TABLE_1, TABLE_2, event, grid, name_of
from harness import HEADER, duration, has_r, in_r, isolated, row, run_r, timed, unit
from scipy import fft

import geoextremes as gx
from geoextremes._runtime import resolve_threads
from geoextremes.sampling.chains import effective_size
from geoextremes.sampling.partitions import draw_functions, draw_partitions

PEER_LIMIT = 300


def ensemble(process: gx.BrownResnick, k: int, n: int, side: int, threads: int) -> dict:
    """One timed run, set-up included."""
    given, sites = event(process, k), grid(side)
    start = time.perf_counter()
    sampler = process.field_sampler(sites, n, given, 1, threads)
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
    sampler, second = process.field_sampler(grid(50), n, given, 1, 1), 0.0

    def timed_start(*arguments: object) -> None:
        nonlocal second
        start = time.perf_counter()
        extend(*arguments)
        second += time.perf_counter() - start

    extend, sampler._start = sampler._start, timed_start
    drawing = timed(lambda: sampler.draw(0, n, 1))
    generator, rng = sampler.site_order.generator, np.random.default_rng(0)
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
            )


def small_grid() -> None:
    process = TABLE_2["brown"]
    given = event(process, 50)
    seconds = timed(lambda: process.simulate(grid(50), 1000, given, seed=1), 3)
    row(
        f"1,000 conditional fields, 50×50, {name_of(process)}, k = 50, median of three runs",
        duration(seconds),
        f"U: {duration(unit())}",
        f"{seconds / unit():.1f} U",
    )


def disc_of_fields(side: int, n: int) -> float:
    """Seconds for n fields on the disc inside a grid, set-up included."""
    process, sites = TABLE_2["brown"], grid(side)
    sites = sites[np.linalg.norm(sites - SIDE / 2, axis=1) <= SIDE / 2]
    given = event(process, 50)
    return timed(lambda: process.simulate(sites, n, given, seed=1))


def large_grid(side: int = 512) -> None:
    first, _ = isolated(disc_of_fields, side, 1)
    ten, peak = isolated(disc_of_fields, side, 10)
    row(
        f"10 conditional fields, masked {side}×{side}, {name_of(TABLE_2['brown'])}, k = 50",
        f"{duration(ten / 10)} a field, {peak:.2f} GB; one alone: {duration(first)}",
        f"U: {duration(unit())}",
        f"{ten / 10 / unit():.1f} U a field",
    )


def generators() -> None:
    """Circulant embedding at its cheapest: no padding past twice the side, two fields from each
    transform, single precision, and no time counted for its normals."""
    rng = np.random.default_rng(0)
    for side in (50, 512):
        sampler = TABLE_2["brown"].field_sampler(grid(side), 1, None, 1, resolve_threads(None))
        generator = sampler.site_order.generator
        ours = timed(partial(generator.draw, rng, generator.batch), 9) / generator.batch
        noise = rng.standard_normal((2 * side, 4 * side), np.float32).view(np.complex64)
        theirs = timed(partial(fft.fft2, noise), 9) / 2
        row(
            f"One Gaussian field, {side}×{side}, one thread",
            duration(ours),
            f"the FFT alone of a circulant embedding: {duration(theirs)}",
            f"{theirs / ours:.1f}×",
        )


def peer_seconds(model: str, side: int, k: int, n: int) -> float:
    process = TABLE_2[model]
    stations, values = event(process, k)
    nugget = "nugget = 0, " if model == "powexp" else ""
    call = (
        f"condrmaxstab({n}, {in_r(grid(side))}, {in_r(stations)}, {in_r(values)}, "
        f"'{model}', {nugget}range = {process.range}, smooth = {process.smooth})"
    ).replace(",", ",\n")
    seconds = run_r(
        f"""library(SpatialExtremes); set.seed(1)
        seconds <- system.time(drawn <- {call})[["elapsed"]]
        stopifnot(length(drawn$sim) >= {n * side**2}, median(drawn$sim) > 0)
        cat("\\n", seconds)""",
        PEER_LIMIT,
    )
    if seconds is None:
        raise TimeoutError(f"SpatialExtremes did not finish {n} fields; try a smaller grid.")
    return seconds[0]


def our_seconds(model: str, side: int, k: int, n: int) -> float:
    return ensemble(TABLE_2[model], k, n, side, 1)["total"]


def beside_spatial_extremes(side: int = 20, k: int = 10) -> None:
    """Both run to the end in a new process, on one thread: for one field, and then for more."""
    if not has_r("SpatialExtremes"):
        return
    for model, process in TABLE_2.items():
        first, many = (isolated(our_seconds, model, side, k, n)[0] for n in (1, 1001))
        further = (many - first) / 1000
        their_first = peer_seconds(model, side, k, 1)
        # A quick peer draws more, so that the noise of its set-up does not show.
        more = int(np.clip(100 / their_first, 5, 100))
        their_further = (peer_seconds(model, side, k, 1 + more) - their_first) / more
        job = f"{side}×{side}, {name_of(process)}, k = {k}, one thread"
        for name, ours, theirs in (
            ("The first conditional field", first, their_first),
            ("Each further one", further, their_further),
        ):
            beside = f"SpatialExtremes: {duration(theirs)}"
            row(f"{name}, {job}", duration(ours), beside, f"{theirs / ours:,.0f}×")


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
        )


def many_stations() -> None:
    for process in TABLE_2.values():
        run, peak = isolated(ensemble, process, 500, 100, 100, resolve_threads(None))
        row(
            f"100 conditional fields, 100×100, {name_of(process)}, k = 500",
            f"{duration(run['total'])}, R-hat {run['rhat']:.3f}, {peak:.2f} GB",
        )


JOBS = {
    job.__name__: job
    for job in (
        small_grid,
        large_grid,
        generators,
        beside_spatial_extremes,
        table_two,
        partition_rates,
        many_stations,
    )
}


def main(names: Iterable[str] = JOBS) -> None:
    for name in names:
        JOBS[name]()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", metavar="JOB", help=f"any of {', '.join(JOBS)}")
    chosen = parser.parse_args().jobs or list(JOBS)
    if not set(chosen) <= set(JOBS):
        parser.error(f"the jobs are {', '.join(JOBS)}")
    print(HEADER)
    main(chosen)
