"""The finished maps of a long run, kept in a folder so that the run can go on after a stop.

All values lie in one file. A map counts as finished once its record is written, which happens after
its values are on the disk. The record holds a digest of the map's inputs and of the run's first
result, which changes with the model, the grid and every option.
"""

import hashlib
import json
import math
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from geoextremes._errors import InputError, warn
from geoextremes._files import PathLike, replacing
from geoextremes._runtime import resolve_seed
from geoextremes._types import Attrs, Floats, Seed

_HEADER, _VALUES, _RECORD = "geoextremes-run.json", "values.f8", "geoextremes-map-{}.json"


def digest(*parts: object) -> str:
    """A short text that changes with any of these arrays and plain values."""
    found = hashlib.blake2b(digest_size=16)
    for part in parts:
        found.update(part.tobytes() if isinstance(part, np.ndarray) else repr(part).encode())
    return found.hexdigest()


def run_seed(folder: PathLike | None, seed: Seed) -> int:
    """The caller's seed, or else that of the run in the folder."""
    if seed is None and folder is not None:
        seed = _read(Path(folder).expanduser() / _HEADER).get("seed")
    return resolve_seed(seed)


def discard(folder: PathLike) -> None:
    """Remove a run's files, and its folder unless something else was put there."""
    path = Path(folder).expanduser()
    with suppress(OSError):
        for file in [*path.glob(_RECORD.format("*")), path / _VALUES, path / _HEADER]:
            file.unlink(missing_ok=True)
        path.rmdir()


class Checkpoint:
    """`inputs` holds a digest for each map that is to be made."""

    def __init__(self, folder: PathLike, seed: int, inputs: Mapping[tuple[int, ...], str]) -> None:
        self.folder, self.seed, self.inputs = Path(folder).expanduser(), seed, inputs
        taken = self.folder.exists() and not (self.folder / _HEADER).is_file()
        if taken and (not self.folder.is_dir() or any(self.folder.iterdir())):
            raise InputError(f"{folder} holds other files than those of a run. Name another.")

    def open(self, shape: tuple[int, ...], first: Floats) -> dict[tuple[int, ...], Attrs]:
        """Make room for maps like `first`, and return the attrs of those that are finished."""
        self.leading, self.shape = shape, shape + first.shape
        self.run = digest(first.astype(np.float32), first.shape, shape[1:])
        finished = self._finished(first.nbytes)
        with self._writing():
            self.folder.mkdir(parents=True, exist_ok=True)
            _write(self.folder / _HEADER, {"seed": self.seed})
            kept = {self._record(index) for index in finished}
            stale = set(self.folder.glob(_RECORD.format("*"))) - kept
            if stale:
                warn(f"{len(stale)} years in {self.folder} are of another run, and are replaced.")
            for record in stale:
                record.unlink()
            if stale and not finished:
                # An earlier result may still read from this file, so it is not written over.
                (self.folder / _VALUES).unlink(missing_ok=True)
            with (self.folder / _VALUES).open("ab") as file:
                file.truncate(max(8 * math.prod(self.shape), file.tell()))
        for index in set(np.ndindex(shape)) - set(self.inputs):
            self._put(index, np.full(first.shape, np.nan))
        return finished

    def save(self, index: tuple[int, ...], values: Floats, attrs: Attrs) -> None:
        self._put(index, values)
        _write(self._record(index), {"digest": self._digest(index), "attrs": attrs})

    def values(self) -> Floats:
        """All the maps, read from the disk as they are needed."""
        return np.memmap(self.folder / _VALUES, "<f8", "r", shape=self.shape)

    def _finished(self, bytes_a_map: int) -> dict[tuple[int, ...], Attrs]:
        file = self.folder / _VALUES
        held = file.stat().st_size // bytes_a_map if file.is_file() else 0
        records = {index: _read(self._record(index)) for index in self.inputs}
        return {
            index: record["attrs"]
            for index, record in records.items()
            if record.get("digest") == self._digest(index) and self._number(index) < held
        }

    def _put(self, index: tuple[int, ...], values: Floats) -> None:
        with self._writing(), (self.folder / _VALUES).open("r+b") as file:
            file.seek(8 * values.size * self._number(index))
            file.write(np.ascontiguousarray(values, "<f8").data)
            file.flush()
            os.fsync(file.fileno())

    def _number(self, index: tuple[int, ...]) -> int:
        return int(np.ravel_multi_index(index, self.leading))

    def _record(self, index: tuple[int, ...]) -> Path:
        return self.folder / _RECORD.format(self._number(index))

    def _digest(self, index: tuple[int, ...]) -> str:
        return digest(self.run, self.inputs[index])

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(
                f"Cannot write in {self.folder}: {error.strerror or error}. Make room, and run "
                "again; the finished years are kept."
            ) from None


def _read(path: Path) -> dict[str, Any]:
    """Nothing, where the file is missing or damaged."""
    try:
        found = json.loads(path.read_text("utf-8"))
    except (OSError, ValueError):
        return {}
    return found if isinstance(found, dict) else {}


def _write(path: Path, content: Mapping[str, Any]) -> None:
    with replacing(path) as draft:
        draft.write_text(json.dumps(content, default=lambda number: number.item()), "utf-8")
