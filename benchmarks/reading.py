"""Daily rows to annual maxima, beside a bare pandas.read_csv of the same file."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from harness import HEADER, duration, isolated, row, timed

import geoextremes as gx

DAYS = np.datetime_as_string(np.arange("1950-01-01", "2020-01-01", dtype="M8[D]")).tolist()


def write_series(path: Path, n_rows: int, coordinates: bool) -> None:
    """Seventy years of rain a station, with one day in a hundred missing."""
    rng = np.random.default_rng(1)
    amounts = np.array([f"{tenths / 10}" for tenths in range(5000)] + [""], dtype=object)
    with path.open("w") as file:
        file.write(f"station,{'lon,lat,altitude,' * coordinates}date,precip_mm\n")
        for station in range(round(n_rows / len(DAYS))):
            place = "{:.4f},{:.4f},{:.0f},".format(*rng.uniform([5, 45, 0], [10, 50, 2000]))
            tenths = rng.gamma(0.3, 90, len(DAYS)).astype(int)
            rain = amounts[np.where(rng.random(len(DAYS)) < 0.01, -1, tenths)]
            start = f"ST{station:05},{place * coordinates}"
            file.writelines(f"{start}{day},{mm}\n" for day, mm in zip(DAYS, rain, strict=True))


def ours(path: Path) -> float:
    read, maxima = gx.read_stations, gx.block_maxima
    return timed(lambda: maxima(read(path)), 3)


def bare(path: Path) -> float:
    return timed(lambda: pd.read_csv(path), 3)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "daily.csv"
        for millions, coordinates in ((1, True), (10, True), (10, False)):
            write_series(path, millions * 10**6, coordinates)
            (time, memory), (bare_time, bare_memory) = isolated(ours, path), isolated(bare, path)
            row(
                f"{millions} million daily rows of {3 + 3 * coordinates} columns to annual maxima",
                f"{duration(time)}, {memory:.2f} GB",
                f"pandas.read_csv alone: {duration(bare_time)}, {bare_memory:.2f} GB",
                f"{time / bare_time:.2f} × its time",
            )


if __name__ == "__main__":
    print(HEADER)
    main()
