"""Python's `random.Random`, compiled, with its state in a record.

Numba's own generators are one for each thread or cannot be kept in an array, and each robot of a
batch needs its own. The algorithm is Matsumoto and Nishimura's MT19937.
"""

import math
import random
import struct
from typing import Any

import numpy as np

from twipr_description.compiling import njit

_WORDS, _SHIFT = 624, 397
# `spare` is the second of a pair of normal numbers, or NaN.
GENERATOR = np.dtype([("words", "u4", _WORDS), ("used", "i8"), ("spare", "f8")], align=True)
_STATE = struct.Struct(f"{_WORDS}I")


def seed(generator: Any, text: str) -> None:
    """Have it give the numbers of `random.Random(text)`."""
    _STATE.pack_into(generator["words"], 0, *random.Random(text).getstate()[1][:_WORDS])
    generator["used"], generator["spare"] = _WORDS, math.nan


@njit(cache=True)
def _renew(generator: Any) -> None:
    words = generator.words
    for at in range(_WORDS):
        joined = (words[at] & 0x80000000) | (words[(at + 1) % _WORDS] & 0x7FFFFFFF)
        words[at] = words[(at + _SHIFT) % _WORDS] ^ (joined >> 1) ^ (0x9908B0DF * (joined & 1))
    generator.used = 0


@njit(cache=True)
def _word(generator: Any) -> int:
    if generator.used == _WORDS:
        _renew(generator)
    word = np.int64(generator.words[generator.used])
    generator.used += 1
    word ^= word >> 11
    word ^= (word << 7) & 0x9D2C5680
    word ^= (word << 15) & 0xEFC60000
    return int(word ^ (word >> 18))


@njit(cache=True)
def uniform(generator: Any) -> float:
    """From 0 up to 1."""
    high = _word(generator) >> 5
    return float(((high << 26) + (_word(generator) >> 6)) / 2.0**53)


@njit(cache=True)
def normal(generator: Any, mean: float, deviation: float) -> float:
    """As `Random.gauss`."""
    number, generator.spare = generator.spare, math.nan
    if math.isnan(number):
        angle = uniform(generator) * (2 * math.pi)
        radius = math.sqrt(-2.0 * math.log(1.0 - uniform(generator)))
        number, generator.spare = math.cos(angle) * radius, math.sin(angle) * radius
    return float(mean + number * deviation)


@njit(cache=True)
def sign(generator: Any) -> int:
    """As `Random.choice((-1, 1))`."""
    index = 2
    while index > 1:
        index = _word(generator) >> 30
    return int(2 * index - 1)
