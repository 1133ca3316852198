"""Large arrays inside a JSON record: compressed binary, with no pickle.

A packed array is ``{"shape": [...], "dtype": "<f4", "data": "..."}``. ``data`` is base64 of zlib of the numbers'
bytes, the first byte of every number first, then the second, and so on, which compresses better.
"""

import base64
import binascii
import math
import zlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from multilat.arrays import Floats
from multilat.covariances import scaled_root

_DTYPES = ("<f2", "<f4", "<f8")
_MOST_NUMBERS = 100_000_000
_PLAIN_COVARIANCE = 400  # values up to which a covariance stays a plain matrix


def pack(array: NDArray[np.floating], dtype: str = "<f8") -> dict[str, Any]:
    """Return an array in its packed form."""
    planes = np.ascontiguousarray(array, dtype=dtype).reshape(-1, 1).view(np.uint8).T
    data = base64.b64encode(zlib.compress(planes.tobytes(), 1)).decode("ascii")
    return {"shape": list(array.shape), "dtype": dtype, "data": data}


def unpack(entry: Any) -> Floats:
    """Return the array of a record's entry, which is packed or a plain list. Raises ``ValueError`` if damaged."""
    try:
        if not isinstance(entry, dict):
            return np.array(entry, dtype=float)
        shape, dtype = entry["shape"], entry["dtype"]
        if dtype not in _DTYPES or not 0 <= (count := math.prod(map(int, shape))) <= _MOST_NUMBERS:
            raise ValueError("its packed numbers have an impossible type or shape")
        size = np.dtype(dtype).itemsize
        stream = zlib.decompressobj()
        data = stream.decompress(base64.b64decode(entry["data"], validate=True), count * size + 1)
        if len(data) != count * size or not stream.eof:
            raise ValueError("its packed numbers do not fill their shape")
        planes = np.frombuffer(data, np.uint8).reshape(size, count)
        return np.ascontiguousarray(planes.T).view(dtype).reshape(shape).astype(float)
    except (TypeError, KeyError, OverflowError, zlib.error, binascii.Error) as error:
        raise ValueError("expected numbers") from error


def pack_covariance(covariance: Floats) -> Any:
    """Return a small covariance as a plain matrix, and a large one as ``{"scales": s, "factor": F}``.

    The covariance is then ``(s F) (s F)'``, with a scale for each row of F; see ``scaled_root``.
    """
    if len(covariance) <= _PLAIN_COVARIANCE:
        return covariance.tolist()
    scales, factor = scaled_root(covariance)
    return {"scales": pack(scales), "factor": pack(factor, "<f4")}


def unpack_covariance(entry: Any) -> Floats:
    """Return the matrix from either form."""
    if not (isinstance(entry, dict) and entry.keys() == {"scales", "factor"}):
        return unpack(entry)
    scales, factor = unpack(entry["scales"]), unpack(entry["factor"])
    if factor.ndim != 2 or scales.shape != factor.shape[:1] or len(scales) ** 2 > _MOST_NUMBERS:
        raise ValueError("its scales and its factor do not match")
    factor *= scales[:, None]
    return np.asarray(factor @ factor.T)
