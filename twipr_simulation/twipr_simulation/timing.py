"""The time that simulated hardware takes. A user's own need not state any."""


def send_time(hardware: object, source: int) -> float:
    """From the start of a cycle until its sample leaves, s."""
    stated = getattr(hardware, "send_time", None)
    return float(stated(source)) if callable(stated) else 0.0
