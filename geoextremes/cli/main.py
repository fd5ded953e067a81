"""The `geoextremes` command: parse, run, and report faults without a traceback."""

import argparse
import gc
import io
import os
import re
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from typing import Any, NoReturn

from geoextremes import __version__
from geoextremes._console import SPELL_OUT
from geoextremes._errors import GeoExtremesWarning, InputError, did_you_mean

# Each is a module of this package with HELP, add_arguments(parser) and run(args).
COMMANDS = (
    "sample",
    "maxima",
    "fit",
    "map",
    "simulate",
    "catchments",
    "storms",
    "downscale",
    "idf",
    "report",
)
_EXAMPLE = """example:
  geoextremes sample
  geoextremes map colorado_rainfall.csv --dem colorado_dem.tif --year 1965 \\
      --loc "lon + lat" --out maps.tif --plot maps.png"""


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command. The exit status is 0, 2 for bad input, or 130 after an interrupt."""
    argv = sys.argv[1:] if argv is None else argv
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=SPELL_OUT)
    args = build_parser(argv[0] if argv and argv[0] in COMMANDS else None).parse_args(argv)
    try:
        with _plain_warnings(), _termination_as_interrupt(), _rare_collection():
            args.run(args)
    except InputError as error:
        return _fail(str(error), 2)
    except MemoryError:
        return _fail("Out of memory. Use a coarser --resolution, fewer fields or --chunks.", 2)
    except KeyboardInterrupt:
        return _fail("Interrupted. No file was left half-written.", 130)
    except BrokenPipeError:
        # The reader of our output has gone; Python would complain again as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    return 0


class _Parser(argparse.ArgumentParser):
    """Suggests the nearest option or choice."""

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        parsed, extra = super().parse_known_args(args, namespace)
        if extra:
            flags = [word.partition("=")[0] for word in extra if word.startswith("-")]
            known = re.findall(r"(?<![\w-])--[\w-]+", self.format_usage())
            hints = "".join(did_you_mean(flag, known) for flag in flags)
            self.error(f"unrecognized arguments: {' '.join(extra)}.{hints}")
        return parsed, extra

    def error(self, message: str) -> NoReturn:
        choice = re.search(r"invalid choice: '(.*)' \(choose from (.*)\)", message)
        if choice:
            message += "." + did_you_mean(choice[1], choice[2].replace("'", "").split(", "))
        super().error(message)


def build_parser(only: str | None = None) -> argparse.ArgumentParser:
    """The parser of every command, or of one."""
    parser = _Parser(
        prog="geoextremes",
        description="Fit max-stable models to station maxima; map and simulate what fell between.",
        epilog=_EXAMPLE,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"geoextremes {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in (only,) if only else COMMANDS:
        module = import_module(f"geoextremes.cli.{name}")
        # An abbreviation that works today would break when an option is added.
        command = commands.add_parser(
            name, help=module.HELP, description=module.HELP, allow_abbrev=False
        )
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


def _fail(message: str, status: int) -> int:
    print(f"geoextremes: error: {message}", file=sys.stderr)
    return status


@contextmanager
def _plain_warnings() -> Iterator[None]:
    """Print each warning once, without its file and line."""
    seen: set[str] = set()

    def show(message: Warning | str, *details: Any, **more: Any) -> None:
        if str(message) not in seen:
            seen.add(str(message))
            print(f"geoextremes: warning: {message}", file=sys.stderr)

    with warnings.catch_warnings():
        warnings.simplefilter("always", GeoExtremesWarning)
        warnings.showwarning = show
        yield


@contextmanager
def _rare_collection() -> Iterator[None]:
    """At its usual pace, the garbage collector takes a sixth of the libraries' time to load."""
    usual = gc.get_threshold()
    gc.set_threshold(100_000)
    try:
        yield
    finally:
        gc.set_threshold(*usual)


@contextmanager
def _termination_as_interrupt() -> Iterator[None]:
    """Batch systems end jobs with SIGTERM, which should remove temporary files as Ctrl-C does."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    earlier = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, earlier)
