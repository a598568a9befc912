"""An identification as a plant file, whose comments say where each value came from."""

from twipr.identification.fit import Estimate, Identification
from twipr_description.plant import plant_text


def verdict(estimate: Estimate) -> str:
    """What the recording says about a value, in words."""
    if estimate.low == estimate.high and estimate.determined:
        return "measured"
    span = f"{estimate.low:.3g} to {estimate.high:.3g}"
    return f"fitted; {span}" if estimate.determined else f"NOT DETERMINED; anywhere from {span}"


def plant_file_text(found: Identification, source: str, base: str) -> str:
    """A complete plant file. `source` names the recording, and `base` the plant behind it."""
    comments = [
        f"Fitted by twipr identify to {source}. SI units.",
        f"The quick fit's held-out error one cycle ahead: motor angle "
        f"{found.held_out.motor_angle:.2g} rad, gyro {found.held_out.gyro_rate:.2g} rad/s.",
        *found.notes,
        f"Values without a comment were not fitted: they are those of {base}.",
    ]
    # A line break in a name would end the comment.
    lines = ["# " + "".join(c if c.isprintable() else "?" for c in each) for each in comments]
    for line in plant_text(found.plant).splitlines():
        estimate = found.estimates.get(line.partition(":")[0])
        lines.append(f"{line}  # {verdict(estimate)}" if estimate else line)
    return "\n".join([*lines, ""])
