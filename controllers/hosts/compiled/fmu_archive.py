"""Unpacks an FMU, which is an archive from a stranger."""

import hashlib
import shutil
import zipfile
import zlib
from pathlib import Path, PurePosixPath
from xml.etree import ElementTree

from droopline.controllers.hosts.compiled.cache import cached

MOST_BYTES, MOST_FILES, MOST_XML_BYTES = 2**30, 20_000, 2**26


def unpacked(path: Path) -> Path:
    """Its folder in the cache. Raises ValueError for an archive that is broken or unsafe."""
    if path.stat().st_size > MOST_BYTES:
        raise ValueError(f"it is larger than the limit of {MOST_BYTES >> 20} MiB")
    with path.open("rb") as file:
        key = hashlib.file_digest(file, "sha256").hexdigest()[:32]
        try:
            return cached(f"fmu-{key}", lambda folder: _extract(zipfile.ZipFile(file), folder))
        except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
            raise ValueError(f"it is not a ZIP archive that can be read: {error}") from None


def inside(folder: Path, name: str) -> Path:
    """Raises ValueError if a name from the archive leads out of the folder."""
    relative = PurePosixPath(name.replace("\\", "/"))
    if relative.is_absolute() or ".." in relative.parts:
        raise ValueError(f"it names {name!r:.100}, which is outside its own folder")
    return folder / relative


def read_xml(path: Path) -> ElementTree.Element:
    if not path.is_file():
        raise ValueError(f"it has no {path.name}")
    if path.stat().st_size > MOST_XML_BYTES:
        raise ValueError(f"its {path.name} is larger than {MOST_XML_BYTES >> 20} MiB")
    try:
        return ElementTree.parse(path, ElementTree.XMLParser(target=_WithoutEntities())).getroot()
    except (ElementTree.ParseError, LookupError) as error:
        raise ValueError(f"its {path.name} is not well-formed: {error}") from None


class _WithoutEntities(ElementTree.TreeBuilder):
    def doctype(self, *_: object) -> None:
        raise ElementTree.ParseError("it has a DOCTYPE, whose entities could be of any size")


def _extract(archive: zipfile.ZipFile, folder: Path) -> None:
    """No more is read of a member than its declared size. A link becomes a plain file."""
    members = archive.infolist()
    if len(members) > MOST_FILES or sum(member.file_size for member in members) > MOST_BYTES:
        raise ValueError(f"it unpacks to over {MOST_BYTES >> 20} MiB or {MOST_FILES} files")
    for member in members:
        target = inside(folder, member.filename)
        if member.filename.endswith(("/", "\\")):
            target.mkdir(parents=True, exist_ok=True)
            continue
        # Python bounds what one read of these two may expand to, and FMI allows no other.
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ValueError(f"{member.filename!r:.100} is compressed otherwise than by deflate")
        target.parent.mkdir(parents=True, exist_ok=True)
        with archive.open(member) as source, target.open("wb") as sink:
            shutil.copyfileobj(source, sink)
