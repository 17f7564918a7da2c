"""Zip archives, which are read in memory and never unpacked to a disk."""

import io
import zipfile

from mssc_dist.io.source import Source

MAGIC = b"PK\x03\x04"


def members(source: Source) -> list[str]:
    """The names of the files, without the shadows that macOS adds. A bomb is refused."""
    what = "the workbook" if b"xl/" in source.data else "the zip archive"
    with source.parsing(what), zipfile.ZipFile(io.BytesIO(source.data)) as archive:
        source.check_expansion(len(source.data), sum(member.file_size for member in archive.infolist()))
        # Other methods unpack a whole block at once, whatever size the member declares.
        if any(one.flag_bits & 1 or one.compress_type > zipfile.ZIP_DEFLATED for one in archive.infolist()):
            raise source.error("it is a zip archive with a password or an unusual compression; unpack it")
        return [name for name in archive.namelist() if not name.rpartition("/")[2].startswith("._")]


def read(source: Source, name: str) -> bytes:
    with source.parsing("the zip archive"), zipfile.ZipFile(io.BytesIO(source.data)) as archive:
        return archive.open(name).read(archive.getinfo(name).file_size + 1)


def replaced(source: Source, contents: dict[str, bytes]) -> bytes:
    with zipfile.ZipFile(copy := io.BytesIO(), "w") as archive:
        for name in members(source):
            archive.writestr(name, contents.get(name) or read(source, name))
    return copy.getvalue()
