"""Prints the table of docs/performance.md: `python benchmarks/run.py [PART ...]`."""

import argparse
import importlib

from harness import HEADER

PARTS = [
    "sampling",
    "unconditional",
    "probabilities",
    "rasters",
    "fitting",
    "margins",
    "max_linear",
    "downscaling",
    "catchments",
    "durations",
    "reading",
]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}")
    parts = parser.parse_args().parts or PARTS
    if unknown := set(parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(unknown)}")
    print(HEADER)
    for part in parts:
        importlib.import_module(part).main()


if __name__ == "__main__":
    main()
