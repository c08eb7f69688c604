"""R's serialization, written out by the rules of its manual "R Internals", and secr's objects made with it."""

import bz2
import gzip
import lzma
import struct
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

LIST, CHARACTERS, INTEGERS, REALS, TEXTS, VECTOR, ALTREP, NIL = 2, 9, 13, 14, 16, 19, 238, 254
HAS_ATTRIBUTES, HAS_TAG, IN_UTF_8 = 1 << 9, 1 << 10, 1 << 15
NA_INTEGER = -(2**31)
COMPRESSIONS = {"gzip": gzip.compress, "bzip2": bz2.compress, "xz": lzma.compress, "none": bytes}


@dataclass
class R:
    """A vector, or a list if it is a dict or a tuple."""

    value: object
    attributes: dict = field(default_factory=dict)


@dataclass
class Sequence:
    """1:n, as R 3.5 and later store it."""

    length: int


def _integers(*numbers):
    return struct.pack(f">{len(numbers)}i", *numbers)


def _characters(text):
    if text is None:
        return _integers(CHARACTERS, -1)
    return _integers(CHARACTERS | IN_UTF_8, len(text.encode())) + text.encode()


def _symbol(name):
    return _integers(1) + _characters(name)


def _pairs(named):
    return b"".join(_integers(LIST | HAS_TAG) + _symbol(name) + _item(one) for name, one in named.items()) + _integers(
        NIL
    )


def _item(given):
    if isinstance(given, Sequence):
        about = (_integers(LIST) + part for part in (_symbol("compact_intseq"), _symbol("base"), _item([INTEGERS])))
        return (
            _integers(ALTREP) + b"".join(about) + _integers(NIL) + _item([float(given.length), 1, 1]) + _integers(NIL)
        )
    value, attributes = (given.value, dict(given.attributes)) if isinstance(given, R) else (given, {})
    if isinstance(value, dict | tuple):
        if isinstance(value, dict):
            attributes, value = {"names": list(value), **attributes}, tuple(value.values())
        kind, length, body = VECTOR, len(value), b"".join(map(_item, value))
    elif (array := np.atleast_1d(value)).dtype.kind in "OU":
        kind, length, body = TEXTS, array.size, b"".join(map(_characters, array.tolist()))
    else:
        kind, code = (INTEGERS, ">i4") if array.dtype.kind == "i" else (REALS, ">f8")
        length, body = array.size, array.ravel("F").astype(code).tobytes()
        if array.ndim > 1:
            attributes["dim"] = list(array.shape)
    return (
        _integers(kind | HAS_ATTRIBUTES * bool(attributes), length) + body + (_pairs(attributes) if attributes else b"")
    )


def rds(value, compression="gzip"):
    return COMPRESSIONS[compression](b"X\n" + _integers(2, 0x40100, 0x20300) + _item(value))


def workspace(compression="gzip", **objects):
    return COMPRESSIONS[compression](b"RDX2\nX\n" + _integers(2, 0x40100, 0x20300) + _pairs(objects))


def factor(texts):
    levels = sorted({*texts} - {None})
    codes = [NA_INTEGER if text is None else levels.index(text) + 1 for text in texts]
    return R(np.array(codes, int), {"levels": levels, "class": "factor"})


def data_frame(columns, classes=(), names=None, **attributes):
    first = next(iter(columns.values()))
    rows = [NA_INTEGER, -len(first.value if isinstance(first, R) else first)] if names is None else list(names)
    return R(dict(columns), {"class": [*classes, "data.frame"], "row.names": rows, **attributes})


def traps(frame, detector="multi", **attributes):
    xy = {axis: frame[axis].to_numpy(float) for axis in "xy"}
    return data_frame(xy, ["traps"], frame.trap, detector=detector, **attributes)


def mask(frame, **covariates):
    xy = {axis: frame[axis].to_numpy(float) for axis in "xy"}
    return data_frame(xy, ["mask"], **({"covariates": data_frame(covariates)} if covariates else {}))


def capthist(trap_frame, sheet, occasions=5, session="1", is_old=False, of_traps=None, **attributes):
    """Animals × occasions × traps or, as before secr 3, animals × occasions with the trap's number."""
    animal, tags = pd.factorize(sheet.animal.astype(str))
    trap = pd.Index(trap_frame.trap).get_indexer(sheet.trap)
    sign = np.where(sheet.get("fate", pd.Series("", sheet.index)) == "dead", -1, 1)
    history = np.zeros((len(tags), occasions, len(trap_frame)), int)
    np.add.at(history, (animal, sheet.occasion.to_numpy(int) - 1, trap), sign)
    if is_old:
        history = history @ np.arange(1, len(trap_frame) + 1)
    own = {"class": "capthist", "session": session, "dimnames": (np.array(tags, object),)}
    return R(history, {**own, "traps": traps(trap_frame, **(of_traps or {})), **attributes})


def sessions(by_name, **attributes):
    return R(by_name, {"class": ["capthist", "list"], **attributes})
