"""Wording that several commands share."""


def counted(number: float, noun: str, thousands: str = "") -> str:
    """`1 trial`, `2 trials`; with `thousands=","`, `2,000 trials`."""
    return f"{number:{thousands}.0f} {noun}{'s' * (number != 1)}"
