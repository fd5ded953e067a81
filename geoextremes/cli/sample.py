"""`geoextremes sample`."""

import argparse
from pathlib import Path

from geoextremes._errors import InputError
from geoextremes._files import replacing

HELP = "copy the Colorado sample (station maxima and a DEM) into a folder"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", nargs="?", default=".", help="by default the current one")


def run(args: argparse.Namespace) -> None:
    from geoextremes.io.sample import SAMPLES, sample_path

    copies = {Path(args.folder, name): sample_path(name).read_bytes() for name in SAMPLES}
    try:
        Path(args.folder).mkdir(parents=True, exist_ok=True)
        changed = [path for path in copies if path.exists() and path.read_bytes() != copies[path]]
    except OSError as error:
        raise InputError(f"Cannot write to {args.folder}: {error.strerror}.") from None
    if changed:
        raise InputError(f"{changed[0]} exists and is not the sample. Name another folder.")
    for path, content in copies.items():
        with replacing(path) as draft:
            draft.write_bytes(content)
        print(f"Wrote {path}")
