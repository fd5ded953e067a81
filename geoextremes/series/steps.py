"""Records whose step changes, and logs that have a row only when it rains."""

import numpy as np

from geoextremes._checks import check_memory
from geoextremes._types import Floats, Ints
from geoextremes.series.calendars import DAY, HOUR, infer_step

# A step is a gauge's own once it has held this often in a row, and for this long.
_STEADY_GAPS = 20
_STEADY_SECONDS = 2 * DAY
# A log that is silent for longer is taken to have stopped.
LONGEST_DRY_SPELL = 90 * DAY


def steady_parts(
    seconds: Ints, usual: int | None, stamps: str | None = None
) -> list[tuple[slice, int | None]]:
    """The stretches of a record that each have one step, which is mostly the `usual` one."""
    gaps = np.diff(seconds)
    whole = slice(0, len(seconds))
    odd = gaps < 28 * DAY if usual is None else gaps != usual
    if usual == DAY:
        odd = gaps < DAY
    if np.count_nonzero(odd) < _STEADY_GAPS:
        return [(whole, usual)]
    firsts = np.flatnonzero(np.diff(gaps, prepend=-1))
    counts = np.diff(firsts, append=len(gaps))
    lengths = gaps[firsts]
    lasts = (counts * lengths >= _STEADY_SECONDS) | (counts >= 10 * _STEADY_GAPS)
    steady = (counts >= _STEADY_GAPS) & lasts & (lengths <= DAY)
    if not steady.any():
        return [(whole, infer_step(gaps[gaps > 0]))]
    firsts, counts, lengths = firsts[steady], counts[steady], lengths[steady]
    parts: list[tuple[slice, int | None]] = []
    start = 0
    for run in np.flatnonzero(np.diff(lengths)):
        gets_finer = lengths[run + 1] < lengths[run]
        # The finer part reaches as far as rows lie closer than the coarser step.
        between = np.arange(firsts[run] + counts[run] - 1, firsts[run + 1] + 1)
        close = between[gaps[between] < max(lengths[run], lengths[run + 1])]
        border = close[0] if gets_finer else close[-1] + 1
        # If nothing says which step the row there covers, the longer cannot inflate a maximum.
        stop = border + (stamps == "end" if stamps else gets_finer)
        parts.append((slice(start, stop), int(lengths[run])))
        start = stop
    return [*parts, (slice(start, len(seconds)), int(lengths[-1]))]


def without_jitter(seconds: Ints) -> Ints:
    """Times on the minute, if a logger meant them so but stamped them a few seconds off."""
    head = seconds[:1000]
    rounded = (head + 30) // 60 * 60
    gaps = np.diff(rounded)
    if len(gaps) < 20 or (head == rounded).all() or np.median(gaps) < 60:
        return seconds
    is_meant = np.mean(gaps == np.median(gaps)) > 0.8 and np.mean(np.diff(head) == gaps) < 0.95
    return (seconds + 30) // 60 * 60 if is_meant else seconds


def is_event_log(seconds: Ints, values: Floats) -> bool:
    """Whether rows come in bursts and only when it rains, as from a tipping bucket."""
    gaps, values = np.diff(seconds[:5000]), values[:5000]
    if len(gaps) < 20 or np.count_nonzero(gaps < DAY / 4) < len(gaps) / 2 or values.min() < 0:
        return False
    repeats = np.mean(gaps[1:] == gaps[:-1])
    in_bursts = np.minimum(gaps, 30 * DAY).mean() > 2 * np.median(gaps)
    if repeats < 0.95 and in_bursts and np.mean(values == 0) < 0.1:
        return True
    # Some loggers add a row of 0 now and then, to show that they are alive.
    wet = values[1:] > 0
    if wet.sum() < 20 or np.mean(values[1:][wet] == values[1:][wet].min()) < 0.8:
        return False
    return bool(np.mean(seconds[1 : len(values)][wet] % 300 != seconds[0] % 300) > 0.5) and (
        np.mean(gaps[wet] == np.median(gaps)) < 0.5
    )


def log_step(seconds: Ints, shortest: int | None) -> int | None:
    """The step to gather a log in: that of its stamps, or one much shorter than any duration."""
    own = int(np.gcd.reduce(np.diff(seconds), initial=HOUR))
    if shortest is None:
        return own if own >= 300 else None
    fine = (step for step in (HOUR, 300) if shortest % step == 0 and shortest >= 200 * step)
    step = next(fine, 60)
    return step if step % own == 0 else own


def gathered(seconds: Ints, amounts: Floats, step: int, at_end: bool) -> tuple[Ints, Floats]:
    """A log as a series of even steps, in which those without a row are dry."""
    slots = -(-seconds // step) if at_end else seconds // step
    check_memory(80 * int(slots[-1] - slots[0]), "A log in even steps", "Give a longer step.")
    totals = np.bincount(slots - slots[0], amounts).astype(np.float64, copy=False)
    for last in np.flatnonzero(np.diff(seconds) > LONGEST_DRY_SPELL):
        totals[slots[last] - slots[0] + 1 : slots[last + 1] - slots[0]] = np.nan
    return np.arange(slots[0], slots[-1] + 1) * step, totals
