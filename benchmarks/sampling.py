"""Conditional fields and partitions, beside SpatialExtremes where it is installed."""

import time

import numpy as np
from cases import TABLE_1, TABLE_2, event, grid, name_of
from harness import HEADER, duration, has_r, in_r, isolated, row, run_r, timed

import geoextremes as gx
from geoextremes._runtime import resolve_threads
from geoextremes.sampling.chains import effective_size
from geoextremes.sampling.partitions import draw_functions, draw_partitions

PEER_LIMIT = 60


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

    def timed_start(*arguments: object) -> np.ndarray:
        nonlocal second
        start = time.perf_counter()
        fields = extend(*arguments)
        second += time.perf_counter() - start
        return fields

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
        )


def many_stations() -> None:
    for process in TABLE_2.values():
        run, peak = isolated(ensemble, process, 500, 100, 100, resolve_threads(None))
        row(
            f"100 conditional fields, 100×100, {name_of(process)}, k = 500",
            f"{duration(run['total'])}, R-hat {run['rhat']:.3f}, {peak:.2f} GB",
        )


def main() -> None:
    table_two()
    if has_r("SpatialExtremes"):
        beside_spatial_extremes()
    partition_rates()
    many_stations()


if __name__ == "__main__":
    print(HEADER)
    main()
