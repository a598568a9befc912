"""Tells a single wrong reading from a real jump, which lasts."""

GROWTH = 3.0
INFINITY = float("inf")


class Screen:
    """Refuses a reading that is over `limit` from the expected one, unless the last one jumped too.

    In its place comes the expected one, or with `clips` the nearest within the limit.
    """

    def __init__(self, limit: float, clips: bool = False) -> None:
        self._limit = limit
        self._kept = limit if clips else 0.0
        self._jumped_at, self._most = -2, 0.0
        self.refused_at = -2  # The number of the last reading that it did not pass.

    def passed(self, number: int, reading: float, expected: float) -> float:
        """The reading, or what takes its place. `number` counts the readings."""
        jump = abs(reading - expected)
        if jump < self._limit:
            return reading
        follows = number == self._jumped_at + 1
        # A real jump may go on growing. Two in a row are never both taken for wrong.
        lasts = follows and jump < self._most
        self._jumped_at, self._most = number, INFINITY if follows else GROWTH * jump
        if lasts:
            return reading
        self.refused_at = number
        return expected + (self._kept if reading > expected else -self._kept)
