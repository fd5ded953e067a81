"""One fit of all durations to the Canadian gauges, beside a spatial fit of each duration."""

import time
import warnings

import harness
from study_durations import canada, separate

import geoextremes as gx


def together(process: str | None, gauges: int) -> tuple[float, float]:
    """The seconds of the fit, and of a table of levels with intervals at every gauge."""
    warnings.simplefilter("ignore")
    table = canada()
    table = table[table["station"].isin(table["station"].unique()[:gauges])]
    start = time.perf_counter()
    model = gx.fit_durations(table, process)
    seconds = time.perf_counter() - start
    return seconds, harness.timed(lambda: model.return_level(None, [2, 10, 100], confidence=0.9))


def apart(gauges: int) -> float:
    warnings.simplefilter("ignore")
    table = canada()
    table = table[table["station"].isin(table["station"].unique()[:gauges])]
    return harness.timed(lambda: [separate(table, own) for own in table["duration"].unique()])


def main(gauges: int = 596) -> None:
    if not harness.real_data():
        return
    job = f"{gauges} Canadian gauges at nine durations"
    (seconds, levels), peak = harness.isolated(together, None, gauges)
    beside, _ = harness.isolated(apart, gauges)
    harness.row(
        f"Fit of {job}",
        f"{harness.duration(seconds)}, {peak:.2f} GB",
        f"nine spatial fits {harness.duration(beside)}",
        f"{seconds / beside:.1f}× their time",
    )
    harness.row("Their table of levels with intervals", harness.duration(levels))
    (seconds, _), peak = harness.isolated(together, "brown-resnick", gauges)
    harness.row(f"Brown–Resnick fit of {job}", f"{harness.duration(seconds)}, {peak:.2f} GB")
