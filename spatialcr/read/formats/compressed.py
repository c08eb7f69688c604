"""Data that gzip, bzip2 or xz compressed, expanded no further than a limit."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import zlib
from collections.abc import Iterator

from spatialcr.errors import refusal
from spatialcr.read.formats.records import too_many

_OPENERS = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ\x00": lzma.open}
_CHUNK_BYTES = 1 << 22


def is_compressed(data: bytes) -> bool:
    """Whether some data start as one of the three formats does."""
    return data.startswith(tuple(_OPENERS))


def chunks(data: bytes, source: str, most_bytes: int) -> Iterator[bytes]:
    """The expanded data, piece by piece. Data that are not compressed are one piece."""
    opener = next((one for start, one in _OPENERS.items() if data.startswith(start)), None)
    size = 0
    try:
        with opener(io.BytesIO(data)) if opener else io.BytesIO(data) as stream:  # type: ignore[operator]
            while chunk := stream.read(_CHUNK_BYTES):
                size += len(chunk)
                if size > most_bytes:
                    raise too_many(source, "bytes once it is expanded", most_bytes)
                yield chunk
    except (OSError, EOFError, zlib.error, lzma.LZMAError):
        raise refusal(
            "unreadable", "it is cut short or damaged, and cannot be expanded. Copy it again.", source
        ) from None


def expanded(data: bytes, source: str, most_bytes: int) -> bytes:
    """The data as they were before any compression."""
    return b"".join(chunks(data, source, most_bytes))
