"""Data that gzip, bzip2 or xz compressed, expanded no further than a limit."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Iterator

from spatialcr.errors import InputError, refusal

_OPENERS = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ\x00": lzma.open}
_CHUNK_BYTES = 1 << 22
R_SUFFIXES = (".rdata", ".rda", ".rds")
R_START = re.compile(rb"(RD[XAB][23]\r?\n)?[XAB]\r?\n")
"""R compresses its files in any of the three ways. Once expanded they start so, and a workspace has the first part."""


def too_large(source: str, most_bytes: int) -> InputError:
    """The error for data that expand past a limit."""
    message = f"it expands to over {most_bytes:,} bytes, which is the limit. Save only the data that are needed."
    return refusal("too-large", message, source)


def chunks(data: bytes, source: str, most_bytes: int) -> Iterator[bytes]:
    """The expanded data, piece by piece. Data that are not compressed are one piece."""
    opener = next((one for start, one in _OPENERS.items() if data.startswith(start)), None)
    size = 0
    try:
        with opener(io.BytesIO(data)) if opener else io.BytesIO(data) as stream:  # type: ignore[operator]
            while chunk := stream.read(_CHUNK_BYTES):
                size += len(chunk)
                if size > most_bytes:
                    raise too_large(source, most_bytes)
                yield chunk
    except (OSError, EOFError, zlib.error, lzma.LZMAError):
        raise refusal(
            "unreadable", "it is cut short or damaged, and cannot be expanded. Copy it again.", source
        ) from None


def expanded(data: bytes, source: str, most_bytes: int) -> bytes:
    """The data as they were before any compression."""
    return b"".join(chunks(data, source, most_bytes))
