"""The files of data in a folder or a zip archive, apart from those that only describe them."""

import io
import os
import re
import zipfile
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import Any

from geoextremes._errors import InputError
from geoextremes.io.stations import source
from geoextremes.io.stations.locations import is_list_of_places
from geoextremes.io.vectors import is_vector

_NOT_DATA = re.compile(
    r"(?i)(^|[\W_])(meta|metadat[a-z]*|metadonnees|readme|lisezmoi|liesmich|leeme|leiame|licen[cs]e"
    r"|legende?|sources|elements|notes?|manifest)([\W_]|$)"
    r"|\.(html?|pdf|xml|md|docx?|png|jpe?g|shx|dbf|prj|cpg|qmd|qix|sb[nx])$"
)
_OF_PLACES = re.compile(
    r"(?i)geogra|meta|(stations|stationen|estaciones|estacoes|stazioni|postes|sites|gauges"
    r"|locations|places|station[\W_]?(list|info))(?![\W_]?\d)"
)


@dataclass(frozen=True)
class ArchiveEntry:
    """One file of an archive, which is unpacked when it is read."""

    archive: zipfile.ZipFile
    info: zipfile.ZipInfo
    label: str

    @property
    def name(self) -> str:
        """The file's own name."""
        return PurePosixPath(self.info.filename).name

    def read(self) -> bytes:
        """Its bytes."""
        source.check_size(self.info.file_size)
        try:
            return self.archive.read(self.info)
        except (RuntimeError, NotImplementedError) as error:
            raise InputError(f"it cannot be unpacked ({error}). Unpack it yourself.") from None

    def __str__(self) -> str:
        return f"{self.info.filename} in {self.label}"


@dataclass
class Files:
    """What was named: files to read, files that may list stations, and files passed over."""

    data: list[Any] = field(default_factory=list)
    places: list[Any] = field(default_factory=list)
    skipped: list[Any] = field(default_factory=list)


def gather(sources: Any) -> Files:
    """Paths, patterns, folders and archives as single files."""
    files = Files()
    for named in source.as_list(sources):
        found = source.expand([named])
        if isinstance(named, str | os.PathLike) and os.path.isdir(os.path.expanduser(named)):
            found = _sort_out(found, files)
        for origin in found:
            members = _members(origin)
            files.data += _sort_out(members, files) if len(members) > 1 else [origin]
        source.check_count(files.data)
    return files


def _sort_out(found: list[Any], files: Files) -> list[Any]:
    """The files of data. The others join `files`."""
    lists = [file for file in found if _OF_PLACES.search(file.name) and _is_list(file)]
    skipped = [file for file in found if _NOT_DATA.search(file.name) and file not in lists]
    others = {*lists, *skipped}
    if len(others) == len(found):
        return found
    files.places += lists
    files.skipped += skipped
    return [file for file in found if file not in others]


def _is_list(file: Any) -> bool:
    """Whether a file that is named after stations places them, and holds no values."""
    size = file.info.file_size if isinstance(file, ArchiveEntry) else file.stat().st_size
    return size < 2 * 10**7 and is_list_of_places(file)


def _members(origin: Any) -> list[ArchiveEntry]:
    """The files of an archive that is no workbook and holds no vectors."""
    if isinstance(origin, Path) and origin.suffix.lower() == ".zip" and not is_vector(origin):
        source.check_size(origin.stat().st_size)
        packed, label = io.BytesIO(origin.read_bytes()), str(origin)
    elif isinstance(origin, io.BytesIO):
        packed, label = io.BytesIO(origin.getvalue()), "the archive"
    else:
        return []
    try:
        archive = zipfile.ZipFile(packed)
    except zipfile.BadZipFile:
        return []
    names = archive.namelist()
    if "mimetype" in names or any(name.startswith("xl/") for name in names):
        return []
    members = [
        ArchiveEntry(archive, info, label) for info in archive.infolist() if not info.is_dir()
    ]
    hidden = re.compile(r"__MACOSX|(^|/)\.[^/]*$")
    return [member for member in members if not hidden.search(member.info.filename)]
