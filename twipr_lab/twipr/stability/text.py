"""An analysis in words."""

import textwrap
from collections.abc import Iterator, Mapping
from typing import Any

from twipr_controller.settings import MAX_HORIZON

SHOWN_POLES = 8


def _number(value: float | None, form: str) -> str:
    return "none" if value is None else format(value, form)


def _without_loss(result: Mapping[str, Any]) -> Iterator[str]:
    yield "Without loss, on the linear plant"
    yield "  slowest poles        |z|      Hz  damping"
    for pole in [pole for pole in result["poles"] if pole["imaginary"] >= 0][:SHOWN_POLES]:
        place = f"{pole['real']:7.4f}"
        if pole["imaginary"]:
            place += f" +- {pole['imaginary']:.3f}j"
        yield f"  {place:17}" + "{magnitude:7.4f}{frequency_hz:8.3f}{damping:9.2f}".format(**pole)
    if (margins := result["margins"]) is None:
        yield "  UNSTABLE, so there are no margins"
        return
    low, high = (_number(margins[name], ".2f") for name in ("gain_low", "gain_high"))
    yield f"  gain margin          stable from {low} to {high} times the motors' gain"
    if margins["phase_deg"] is not None:
        yield "  phase margin         {phase_deg:.1f} deg at {crossover_hz:.2f} Hz".format(
            **margins
        )


def _with_loss(result: Mapping[str, Any]) -> Iterator[str]:
    verdict = "stable" if result["mean_square_stable"] else "UNSTABLE"
    check, needed = result["monte_carlo"], result["horizon_needed"]
    yield f"On this channel, which loses or delays {result['loss']:.1%} of the sequences"
    yield f"  mean square          {verdict}: times {result['growth']:.4f} each cycle"
    yield (
        f"  Monte Carlo check    {check['sampled']:.4g} +- {check['standard_error']:.2g} in "
        f"{check['runs']} runs, {check['predicted']:.4g} predicted ((rad/s)^2 after a kick)"
    )
    yield "  sequence runs out    chance {exhaustion_risk:.2g} in {cycles} cycles".format(**result)
    enough = f"more than {MAX_HORIZON}" if needed is None else needed
    yield f"  horizon needed       {enough} for a chance of {result['risk']:g}"
    if result["trials"]:
        yield "  nonlinear plant      {falls} falls in {trials} simulated trials".format(**result)


def _under_independent_loss(result: Mapping[str, Any]) -> Iterator[str]:
    yield "Under independent loss"
    yield f"  critical loss rate   {_number(result['critical_loss'], '.1%')} on the linear plant"
    rows = [
        ("at horizon", [str(row["horizon"]) for row in result["map"]]),
        ("it is", [_number(row["critical_loss"], ".0%") for row in result["map"]]),
        ("nonlinear plant at", [f"{row['loss']:.0%}" for row in result["survival"]]),
        (f"falls in {result['trials']} trials", [str(row["falls"]) for row in result["survival"]]),
    ]
    for label, cells in rows:
        if cells:
            yield f"  {label:20}" + "".join(f"{cell:>5}" for cell in cells)


def heading(result: Mapping[str, Any]) -> str:
    """What was analysed."""
    return (
        f"{result['controller']}: period {result['period'] * 1e3:g} ms, "
        f"delay {result['delay']}, horizon {result['horizon']}"
    )


def describe(result: Mapping[str, Any]) -> str:
    """The result of `analyse`, for a terminal."""
    parts = [
        "\n".join(part(result)) for part in (_without_loss, _with_loss, _under_independent_loss)
    ]
    return "\n\n".join([heading(result), *parts, textwrap.fill(" ".join(result["notes"]), 96)])
