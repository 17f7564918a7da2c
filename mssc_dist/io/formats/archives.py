"""Zip archives, which are read in memory and never unpacked to a disk."""

import io
import zipfile

from mssc_dist.io.source import Source


def is_zip(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04")


def members(source: Source) -> list[str]:
    """The names of the files, without the shadows that macOS adds. A bomb is refused."""
    what = (
        "the workbook"
        if b"[Content_Types].xml" in source.data or b"xl/" in source.data
        else "the zip archive"
    )
    with source.parsing(what), zipfile.ZipFile(io.BytesIO(source.data)) as archive:
        source.check_expansion(len(source.data), sum(member.file_size for member in archive.infolist()))
        if any(member.flag_bits & 1 for member in archive.infolist()):
            raise source.error("it is a zip archive with a password; unpack it")
        return [name for name in archive.namelist() if not name.rpartition("/")[2].startswith("._")]


def read(source: Source, name: str) -> bytes:
    with source.parsing("the zip archive"), zipfile.ZipFile(io.BytesIO(source.data)) as archive:
        # Other methods unpack a whole block at once, whatever size the member declares.
        if (member := archive.getinfo(name)).compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise source.error("it is a zip archive with an unusual compression; unpack it")
        with archive.open(member) as file:
            return file.read(member.file_size + 1)
