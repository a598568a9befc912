"""numba's `njit`, imported so that it loads beside any version of `coverage`.

numba looks for that package, and crashes on one before 7.6.1, such as Ubuntu 24.04's.

A kernel that Python calls in each cycle takes an array of one record, and not the record itself.
Handing over a large record takes numba 6 µs, and an array 0.3 µs.
"""

import sys

_HIDDEN = "coverage" not in sys.modules
if _HIDDEN:
    sys.modules["coverage"] = None  # type: ignore[assignment]
try:
    from numba import literal_unroll as literal_unroll
    from numba import njit as njit
    from numba import types as types
    from numba.np.unsafe.ndarray import to_fixed_tuple as to_fixed_tuple
finally:
    if _HIDDEN:
        del sys.modules["coverage"]
