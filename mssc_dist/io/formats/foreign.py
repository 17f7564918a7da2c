"""Formats that are not read, so that the refusal can say what the file is."""

import re
from typing import Any

from mssc_dist.io.source import Source

_TO_CSV, _TO_GEOJSON, _UNPACK = "save it as CSV", "save it as GeoJSON or CSV", "unpack it, or use gzip"

# A mark that a table's first word could spell is paired with a byte that text never holds.
_BINARY = {
    rb"BZh[1-9](1AY&SY|\x17rE8P)": f"packed with bzip2; {_UNPACK}",
    rb"\xfd7zXZ": f"packed with xz; {_UNPACK}",
    rb"\x28\xb5\x2f\xfd": f"packed with Zstandard; {_UNPACK}",
    rb"\x04\x22\x4d\x18": f"packed with LZ4; {_UNPACK}",
    rb"7z\xbc\xaf": "a 7z archive; unpack it",
    rb"Rar!\x1a": "a RAR archive; unpack it",
    rb".{257}ustar( +\0|\x0000)": "a tar archive; unpack it",
    rb"\x1f\x8b": "gzipped twice; unpack it once",
    rb"%PDF": "a PDF document, not a table",
    rb"\x89PNG": "a PNG image, not a table",
    rb"\xff\xd8\xff": "a JPEG image, not a table",
    rb"GIF8[79]a": "a GIF image, not a table",
    rb"II[*+]\0|MM\0[*+]": "a TIFF image, not a table",
    rb"SQLite format 3\0": "an SQLite database; save a table as CSV",
    rb".{8}DUCK.\0\0\0": "a DuckDB database; save a table as Parquet or CSV",
    rb"\0\0\x27\x0a": "part of an ESRI shapefile; give its .shp file as the data",
    rb"fgb\x03": f"a FlatGeobuf file; {_TO_GEOJSON}",
    rb"[\x03\x83\x8b].[\x01-\x0c][\x01-\x1f].{3}\0": "a dBase table; give its .shp, or save it as CSV",
    rb"LASF.{20}\x01": f"a LAS point cloud; {_TO_CSV}",
    rb"[\x0c\x0e].{7}\.FIT": "a Garmin FIT file; save it as GPX",
    rb"ARROW1\0|FEA1.{0,64}\0|\xff{4}..\0\0": "an Arrow (Feather) file; save it as Parquet or CSV",
    rb"ORC[\0-\x08\x0b-\xff]?.{0,16}\0\0": "an ORC file; save it as Parquet or CSV",
    rb"Obj\x01": "an Avro file; save it as Parquet or CSV",
    rb"MATLAB \d\.\d MAT-file": f"a MATLAB file; {_TO_CSV}",
    rb"\x89HDF": "an HDF5 or NetCDF file; save it as .npy or CSV",
    rb"CDF[\x01\x02\x05]": "a NetCDF file; save it as .npy or CSV",
    rb"SIMPLE  = +T": f"a FITS file; {_TO_CSV}",
    rb"\x80[\x02-\x05]": "a Python pickle, which could run code; save it as .npy, Parquet or CSV",
    rb"RD[ABX][23]\n|X\n\0\0\0[\x02\x03]": "an R data file (.rds or .RData); save it with write.csv",
    rb"\$FL[23]@": f"an SPSS file; {_TO_CSV}",
    rb"<stata_dta>|[\x71-\x73][\x01\x02]\x01\0": f"a Stata file; {_TO_CSV}",
    rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}": f"a SAS file; {_TO_CSV}",
    rb"ply\r?\nformat ": f"a PLY mesh; {_TO_CSV}",
    rb"# \.PCD ": f"a PCD point cloud; {_TO_CSV}",
}
_ROOT = r"\s*(<[?!][^>]*>\s*)*<(\w+:)?"
_TEXT = {
    _ROOT + r"osm\b": f"an OpenStreetMap file; {_TO_GEOJSON}",
    _ROOT + r"FeatureCollection\b": f"a GML file; {_TO_GEOJSON}",
    _ROOT + r"TrainingCenterDatabase\b": "a TCX file; save it as GPX",
    _ROOT + r"Workbook\b": "an Excel 2003 XML workbook; save it as .xlsx or CSV",
    _ROOT + r"(html|head|body|table)\b": "an HTML page; save the table itself as CSV",
    _ROOT + r"svg\b": "an SVG image, not a table",
    r"\s*(<\?xml\b|<!DOCTYPE\b|<([\w:]+)[^<>]*>\s*<\w+[^<>]*>.*</)": f"XML, but not GPX or KML; {_TO_CSV}",
    r"\{\\rtf": "an RTF document; save it as plain text",
    r"%%MatrixMarket +matrix": "a Matrix Market file; save it as .npy or CSV",
    r"C?N?OFF\s*\n\s*\d+ \d+ \d+": f"an OFF mesh; {_TO_CSV}",
    r"\s*\d( +\d+){3} *\n( *[\d.]+ +[\d.]+ *\n)+ *[01]( +[-\d.]+){6}": (
        "a vehicle routing file in Cordeau's format; save its rows of customers alone, and give --columns 2,3"
    ),
    r"[-+]?[\d.]+( qid:\d+)?( +(0|[1-9]\d*):[-+\d.e]+){2,} *(\n|$)": "a LIBSVM file; save it as .npy or CSV",
}
_MEMBERS = {
    r"content\.xml": "an OpenDocument file, but no spreadsheet",
    r"Index/.*\.iwa": "an Apple Numbers file; save it as .xlsx or CSV",
    r"word/document\.xml": "a Word document, not a table",
    r".*\.gpkg": "a zipped GeoPackage; unpack it",
    r".*\.npy": "a NumPy .npz archive; save one array as .npy",
    r".*/data\.pkl": "a PyTorch file; save the array as .npy",
}


def refuse(source: Source, content: bytes | str) -> None:
    """Raise if `content` starts as a known format does."""
    marks: dict[Any, str] = _TEXT if isinstance(content, str) else _BINARY
    for mark, what in marks.items():
        if re.match(mark, content[:4096], re.DOTALL | re.IGNORECASE * isinstance(content, str)):
            raise source.error(f"it is {what}")


def refuse_archive(source: Source, names: list[str]) -> None:
    """Raise unless a zip archive with these members is a workbook."""
    if b"document.spreadsheet" in source.data[:200] or any(name.startswith("xl/workbook") for name in names):
        return
    for member, what in _MEMBERS.items():
        if any(re.fullmatch(member, name) for name in names):
            raise source.error(f"it is {what}")
    raise source.error("it is a zip archive, but not a workbook, a shapefile or KMZ; unpack it")
