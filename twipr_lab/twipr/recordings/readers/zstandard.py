"""Python's own Zstandard module, which before 3.14 is a library."""

import sys

if sys.version_info >= (3, 14):
    from compression import zstd as zstd
else:
    from backports import zstd as zstd
