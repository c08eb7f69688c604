"""The array type used in annotations throughout, and the threads that work on arrays."""

from contextlib import AbstractContextManager
from functools import cache
from typing import Any, TypeAlias

from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

Array: TypeAlias = NDArray[Any]
_thread_pools = cache(ThreadpoolController)


def one_thread() -> AbstractContextManager[Any]:
    """BLAS threads slow our small products down, and their number would alter the rounding."""
    return _thread_pools().limit(limits=1)
