"""Timing, memory, R and table rows for the benchmark scripts."""

import multiprocessing
import os
import shutil
import subprocess
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

HEADER = "| Job | geoextremes | Beside it | Ratio |\n|---|---|---|---|"


def row(job: str, ours: str, beside: str = "", ratio: str = "") -> None:
    """Print one row of the table."""
    print(f"| {job} | {ours} | {beside} | {ratio} |", flush=True)


@cache
def unit() -> float:
    """U, in seconds: one float64 product of 2500 × 2500 by 2500 × 1000, on all cores."""
    rng = np.random.default_rng(0)
    left, right = rng.random((2500, 2500)), rng.random((2500, 1000))
    return timed(lambda: left @ right, 7)


def duration(seconds: float) -> str:
    """Three digits and a unit."""
    return f"{seconds * 1e3:.3g} ms" if seconds < 0.9995 else f"{seconds:,.3g} s"


def timed(work: Callable[[], object], repeats: int = 1) -> float:
    """The median wall time in seconds."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return sorted(times)[repeats // 2]


def isolated(work: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    """Run a module-level function in a new process: its result, and the peak memory in GB."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, work, arguments).result()


def _with_peak(work: Callable[..., Any], arguments: tuple[Any, ...]) -> tuple[Any, float]:
    result = work(*arguments)
    # Unlike ru_maxrss, this is not inherited from the parent. It exists on Linux only.
    status = Path("/proc/self/status")
    if not status.exists():
        return result, float("nan")
    return result, int(status.read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e9


@cache
def has_r(package: str) -> bool:
    """Whether R and this package are installed."""
    if not shutil.which("Rscript"):
        return False
    command = ["Rscript", "-e", f"library({package})"]
    return subprocess.run(command, capture_output=True, check=False).returncode == 0


def run_r(code: str, timeout: float = 600) -> list[float] | None:
    """The numbers on the last line that the code prints, on one thread; None at the time limit."""
    serial = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    try:
        done = subprocess.run(
            ["Rscript", "-"],
            input=code,
            capture_output=True,
            text=True,
            env=serial,
            timeout=timeout,
            check=False,
        )
    except subprocess.TimeoutExpired:
        return None
    if done.returncode:
        raise RuntimeError(done.stderr)
    return [float(word) for word in done.stdout.strip().splitlines()[-1].split()]


def real_data() -> Path | None:
    """The folder that GEOEXTREMES_TEST_DATA names."""
    folder = os.environ.get("GEOEXTREMES_TEST_DATA")
    return Path(folder) if folder else None


def in_r(array: np.ndarray) -> str:
    """A vector or matrix as R source."""
    numbers = f"c({','.join(map(repr, array.ravel().tolist()))})"
    return numbers if array.ndim == 1 else f"matrix({numbers}, {len(array)}, byrow = TRUE)"
