"""Opening any input file, with one clear error for each way in which that fails."""

import bz2
import gzip
import hashlib
import json
import lzma
import math
import os
import zlib
from itertools import islice
from pathlib import Path
from typing import Any

from charset_normalizer import from_bytes

from fmri_mediation.errors import InputError
from fmri_mediation.sources import InMemory, Source

MAX_TEXT_BYTES = 1 << 30
_CHUNK = 1 << 20
#: Among all encodings, a few accented letters in a short table are too little to choose by.
_ENCODINGS = ["ascii", "utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]
COMPRESSED: dict[str, Any] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}
#: git-annex and Git LFS leave a short text that starts like this in place of a file that has not been fetched.
_POINTERS = (b"/annex/objects/", b"version https://git-lfs")


def as_path(value: object, argument: str) -> Path:
    """A caller's argument as an absolute path."""
    if not isinstance(value, str | os.PathLike) or "\0" in str(value):
        raise InputError(f"{argument} must be a path, not {type(value).__name__}.")
    return Path(value).expanduser().absolute()


def present(path: Path) -> bool:
    """Is there a file, or a link to one that has yet to be fetched?"""
    return os.path.lexists(path)


def require(path: Source) -> None:
    """Refuse a path that holds no readable content."""
    if isinstance(path, InMemory):
        return
    if not present(path):
        raise InputError(f"{path}: no such file. Check the path.")
    if not path.exists():
        raise InputError(
            f"{path}: this is a link whose file is not there yet. In a DataLad data set, fetch it with "
            f"`datalad get {path}`."
        )
    if not path.is_file():
        raise InputError(f"{path}: this is a folder, not a file. Check the path.")
    try:
        with path.open("rb") as file:
            start = file.read(64)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check its permissions.") from error
    if start.startswith(_POINTERS):
        raise InputError(f"{path}: this is a pointer, not the file. Fetch it with `datalad get` or `git lfs pull`.")


def read_text(path: Path) -> str:
    """Text with \\n at the end of each line."""
    require(path)
    too_long = InputError(f"{path}: over the limit of 1 GiB for a text file. Save it as Parquet, or give a DataFrame.")
    if path.stat().st_size > MAX_TEXT_BYTES:
        raise too_long
    try:
        with COMPRESSED.get(path.suffix.casefold(), open)(path, "rb") as file:
            content = b"".join(islice(iter(lambda: file.read(_CHUNK), b""), MAX_TEXT_BYTES // _CHUNK + 1))
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise InputError(f"{path}: the file is truncated or damaged ({error}). Copy it again.") from error
    if len(content) > MAX_TEXT_BYTES:
        raise too_long
    # The limit on oddness is lifted, as a table of numbers and symbols is nothing like prose.
    readings = from_bytes(content, cp_isolation=_ENCODINGS, threshold=math.inf)
    # Other text is hardly ever valid UTF-8, so that reading is certain, however much like prose another looks.
    certain = (each for each in readings if "utf_8" in each.could_be_from_charset and b"\0" not in content)
    decoded = next(certain, readings.best())
    if decoded is None or "\0" in (text := str(decoded)):
        raise InputError(f"{path}: this is not a text file. Save it as CSV or TSV, or give it its proper ending.")
    text = text.lstrip("\ufeff").rstrip("\x1a")  # a second byte order mark, and DOS's end of file
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_json(path: Path) -> dict[str, Any]:
    """A JSON object."""
    text = read_text(path)
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON ({error}). Mend that line.") from error
    if not isinstance(content, dict):
        raise InputError(f"{path}: must hold one JSON object, in braces.")
    return content


def checksum(path: Source) -> str:
    """The SHA-256 of a file's bytes."""
    if isinstance(path, InMemory):
        return path.checksum
    require(path)
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
