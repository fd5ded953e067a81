"""Writing that never leaves a half-written file."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeAlias

from geoextremes._errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path for a file or a folder, which takes `path`'s place on success."""
    target = Path(path).expanduser().resolve()
    scratch = None
    try:
        scratch = Path(tempfile.mkdtemp(prefix=".geoextremes-", dir=target.parent))
        draft = scratch / target.name
        yield draft
        _swap(draft, target, scratch / f"{target.name}.earlier")
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. Name a file in a folder that "
            "exists, is writable and has room."
        ) from error
    finally:
        if scratch is not None:
            shutil.rmtree(scratch, ignore_errors=True)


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
