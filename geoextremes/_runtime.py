"""Seeds and threads, resolved in one place."""

import math
import os
import secrets
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import scipy.linalg  # noqa: F401  (loads SciPy's BLAS before the controller looks for it)
from threadpoolctl import ThreadpoolController

from geoextremes._checks import check_count
from geoextremes._types import Seed

Item = TypeVar("Item")
Result = TypeVar("Result")


def resolve_seed(seed: Seed) -> int:
    """The whole number that reproduces a run; a fresh one when `seed` is None."""
    if seed is None:
        return secrets.randbits(63)
    if isinstance(seed, np.random.Generator):
        return int(seed.integers(2**63))
    return check_count("seed", seed, least=0)


def stream(seed: int, *keys: int | str) -> np.random.Generator:
    """An independent generator for each tuple of keys, whatever the order of the work."""
    words = [int.from_bytes(key.encode(), "big") if isinstance(key, str) else key for key in keys]
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=words))


class _Fork:
    """GNU OpenMP hangs in a process forked after it started threads, so that one uses none."""

    threaded = False
    serial = False

    @classmethod
    def in_child(cls) -> None:
        cls.serial = cls.threaded
        _BlasLimit.lock = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_Fork.in_child)


def resolve_threads(threads: int | None) -> int:
    """`threads`, else OMP_NUM_THREADS, else the cores that this process may use."""
    count = _default_threads() if threads is None else min(check_count("threads", threads), 256)
    _Fork.threaded |= count > 1
    return 1 if _Fork.serial else count


def _default_threads() -> int:
    setting = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0]
    return int(setting) if setting.isdigit() and int(setting) > 0 else _usable_cores()


@cache
def _usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    try:
        quota, period = map(int, Path("/sys/fs/cgroup/cpu.max").read_text().split())
    except (OSError, ValueError):
        return cores or 1
    return max(1, min(cores or 1, math.ceil(quota / period)))


class _BlasLimit:
    """The limit is process-wide, so overlapping users are counted."""

    lock = threading.Lock()
    users = 0
    limiter: Any = None
    controller = ThreadpoolController()


@contextmanager
def serial_blas() -> Iterator[None]:
    """Hold BLAS to one thread: its last bits then do not depend on the thread count."""
    with _BlasLimit.lock:
        if _BlasLimit.users == 0:
            _BlasLimit.limiter = _BlasLimit.controller.limit(limits=1, user_api="blas")
        _BlasLimit.users += 1
    try:
        yield
    finally:
        with _BlasLimit.lock:
            _BlasLimit.users -= 1
            if _BlasLimit.users == 0:
                _BlasLimit.limiter.restore_original_limits()


_worker = threading.local()


def stop_if_interrupted() -> None:
    """Ctrl-C reaches the main thread only, so long items of `parallel_map` call this often."""
    if getattr(_worker, "abandoned", None) and _worker.abandoned.is_set():
        raise CancelledError


def parallel_map(
    work: Callable[[Item], Result], items: Iterable[Item], threads: int
) -> list[Result]:
    """`work` on each item, in order, on threads."""
    with serial_blas():
        if threads == 1:
            return [_unless_interrupted(work, item) for item in items]
        abandoned = threading.Event()
        pool = ThreadPoolExecutor(threads, "", setattr, (_worker, "abandoned", abandoned))
        results: list[Result] = []
        pending: deque[Future[Result]] = deque()
        try:
            for item in items:
                pending.append(pool.submit(work, item))
                if len(pending) > 8 * threads:
                    results.append(pending.popleft().result())
            return results + [future.result() for future in pending]
        finally:
            abandoned.set()
            pool.shutdown(cancel_futures=True)


def _unless_interrupted(work: Callable[[Item], Result], item: Item) -> Result:
    stop_if_interrupted()
    return work(item)


def split_threads(threads: int, items: int) -> tuple[int, int]:
    """The threads among items, and within each. Among many, their serial parts overlap too."""
    return (threads, 1) if items >= 3 * threads else (1, threads)


def spans(size: int, step: int) -> list[tuple[int, int]]:
    """Starts and stops that cover range(size)."""
    return [(start, min(start + step, size)) for start in range(0, size, step)]


def for_spans(work: Callable[[int, int], object], size: int, step: int, threads: int) -> None:
    """`work(start, stop)` over range(size), on threads."""
    parallel_map(lambda span: work(*span), spans(size, step), threads if size > step else 1)
