"""Writing that never leaves a half-written file, and never replaces an input."""

import glob
import os
import re
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeAlias

from geoextremes._errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]

# Statistics, overviews and masks that a GIS keeps beside a raster, after its whole name.
RASTER_EXTRAS = (".aux.xml", ".ovr", ".msk")
# Parts of a shapefile, and the headers and world files of rasters, in place of the suffix.
_PARTS = (".shx", ".dbf", ".prj", ".cpg", ".qix", ".sbn", ".sbx", ".hdr", ".tfw", ".wld", ".csvt")


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path for a file or a folder, which takes `path`'s place on success."""
    target = Path(path).expanduser().resolve()
    scratch = None
    try:
        if target.exists() and not (target.is_file() or target.is_dir()):
            raise InputError(f"{path} is a device or a pipe, and is not replaced. Name a file.")
        scratch = Path(tempfile.mkdtemp(prefix=".geoextremes-", dir=target.parent))
        draft = scratch / target.name
        yield draft
        _keep_permissions(target, draft)
        _swap(draft, target, scratch / f"{target.name}.earlier")
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. Name a file in a folder that "
            "exists, is writable and has room."
        ) from error
    finally:
        if scratch is not None:
            shutil.rmtree(scratch, ignore_errors=True)


def check_not_input(output: PathLike, inputs: Iterable[PathLike], option: str = "--out") -> None:
    """Refuse an output that would replace an input, under whatever name or link.

    An input is a file with its sidecars, a folder with all that is in it, or a pattern.
    """
    target = Path(output).expanduser()
    doomed = [*_contents(target), *(Path(f"{target}{suffix}") for suffix in RASTER_EXTRAS)]
    identities = {_identity(path) for path in doomed} - {None}
    if not identities:
        return
    for name in inputs:
        for path in _files_of(name):
            if _identity(path) in identities:
                raise InputError(
                    f"{option} {output} would overwrite an input, {path}. Choose a name that is "
                    "not one of the inputs, outside their folder or pattern."
                )


def split_layer(name: PathLike) -> tuple[Path, str | None]:
    """The file and the layer in 'a.gpkg:layer' or 'a.gpkg|layername=layer'."""
    text = os.path.expanduser(name)
    parts = re.fullmatch(r"(.+\.(?:gpkg|zip|nc4?))(?::|\|layername=)(.+)", text, re.IGNORECASE)
    if parts is None or os.path.exists(text):
        return Path(text), None
    return Path(parts[1]), parts[2]


def sidecars(path: Path) -> list[Path]:
    """The files beside a shapefile or a raster that belong to it."""
    stem = os.path.splitext(path)[0]
    names = [stem + spelling for suffix in _PARTS for spelling in (suffix, suffix.upper())]
    names += [f"{path}{suffix}" for suffix in RASTER_EXTRAS]
    return [Path(name) for name in names if os.path.isfile(name)]


def _files_of(name: PathLike) -> Iterator[Path]:
    path, _ = split_layer(name)
    matches = [path] if os.path.exists(path) else map(Path, glob.glob(str(path), recursive=True))
    for match in matches:
        yield from _contents(match)
        yield from sidecars(match)


def _contents(path: Path) -> Iterator[Path]:
    """A file, or a folder and all that is in it."""
    yield path
    for folder, folders, files in os.walk(path):
        yield from (Path(folder, name) for name in (*folders, *files))


def _identity(path: Path) -> tuple[int, int] | str | None:
    try:
        status = path.stat()
    except (OSError, ValueError):
        return None
    # Some network file systems number no file.
    return (status.st_dev, status.st_ino) if status.st_ino else str(path.resolve())


def _keep_permissions(target: Path, draft: Path) -> None:
    if not target.exists() or target.is_dir() != draft.is_dir():
        return
    if hasattr(os, "chown"):
        # Only a member of the earlier file's group may hand the new one to it.
        with suppress(OSError):
            os.chown(draft, -1, target.stat().st_gid)
    # Some mounted shares have no modes to set.
    with suppress(PermissionError):
        shutil.copymode(target, draft)


def _swap(draft: Path, target: Path, earlier: Path) -> None:
    if not (draft.is_dir() and target.is_dir()):
        os.replace(draft, target)
        return
    # A folder cannot be renamed over another, so the earlier one steps aside first.
    try:
        os.replace(target, earlier)
        os.replace(draft, target)
    finally:
        if not target.exists():
            os.replace(earlier, target)
