"""Files that are no log that kalpha reads, named for what they are."""

import re

_EXPORT = "Export its data as CSV with the program that wrote it"
_UNPACK = "Unpack it, and name the log inside"
# By how the file begins.
_KINDS = {
    rb"%PDF-": ("a PDF document", _EXPORT),
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": ("a picture", _EXPORT),
    rb"\x1f\x8b": ("packed with gzip", _UNPACK),
    rb"BZh\d1AY": ("packed with bzip2", _UNPACK),
    rb"\xfd7zXZ": ("packed with xz", _UNPACK),
    rb"\x28\xb5\x2f\xfd": ("packed with Zstandard", _UNPACK),
    rb"7z\xbc\xaf": ("a 7-Zip archive", _UNPACK),
    rb"Rar!": ("a RAR archive", _UNPACK),
    rb"SQLite format 3": ("an SQLite database", "Export its table as CSV"),
    rb"....Standard (Jet|ACE) DB": ("an Access database", "Export its table as CSV"),
    rb"\x89HDF": ("an HDF5 file that MATLAB did not write", _EXPORT),
    rb"CDF[\x01\x02\x05]": ("a NetCDF file", _EXPORT),
    rb"ARROW1|FEA1": ("an Arrow or Feather file", "Save it as Parquet"),
    rb"\x93NUMPY": ("a NumPy array", "Save it as CSV, with headings"),
    rb"\x80[\x04\x05]\x95": ("a Python pickle", "Save its table as CSV or Parquet"),
    rb'"?TOB[123]"?,': ("a Campbell logger's binary file", "Convert it to TOA5"),
    rb"TDSh": ("the index of a TDMS file", "Name the .tdms file beside it"),
    rb"version https://git-lfs": ("a Git LFS pointer, not the log", "Fetch it with git lfs pull"),
    rb"(\xef\xbb\xbf)?\s*<(?i:!doctype html|html)": ("a web page", "Download the file itself"),
    rb"(\xef\xbb\xbf)?\s*<\?xml": ("an XML file", _EXPORT),
    rb'(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*"': ("a JSON file", _EXPORT),
}


def named(start: bytes) -> str | None:
    """What a file that begins like this is, and what to do about it."""
    for pattern, (kind, advice) in _KINDS.items():
        if re.match(pattern, start, re.DOTALL):
            return f"is {kind}, which kalpha does not read. {advice}."
    return None
