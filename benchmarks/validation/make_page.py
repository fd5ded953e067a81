"""Writes docs/papers.md and its pictures: `python benchmarks/validation/make_page.py DATA`."""

import argparse
from pathlib import Path

import conditional
import max_linear

DOCS = Path(__file__).parents[2] / "docs"
INTRODUCTION = """# The papers, reproduced

The papers' results, made again with geoextremes; [Methods](methods.md#papers) lists the papers.
`python benchmarks/validation/make_page.py DATA` writes this page. The folder `DATA` holds
`swiss/rainfall_maxima.csv`: the data set `rainfall` of the R package SpatialExtremes as a long
table, with x and y in metres. Without it the Zurich section is left out.
"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="?", type=Path, help="holds swiss/rainfall_maxima.csv")
    data, pictures = parser.parse_args().data, DOCS / "pictures"
    pictures.mkdir(exist_ok=True)
    parts = [INTRODUCTION, conditional.sections(pictures, data), max_linear.sections(pictures)]
    (DOCS / "papers.md").write_text("\n".join(parts), encoding="utf-8")


if __name__ == "__main__":
    main()
