"""An identification as a plant file, whose comments say which values were fitted."""

from twipr.identification.fit import Identification
from twipr_description.plant import plant_text


def plant_file_text(found: Identification, source: str, base: str) -> str:
    """A complete plant file. `source` names the recording, and `base` the plant behind it."""
    comments = [
        f"Fitted by twipr identify to {source}. SI units.",
        f"The quick fit's held-out error one cycle ahead: motor angle "
        f"{found.held_out.motor_angle:.2g} rad, gyro {found.held_out.gyro_rate:.2g} rad/s.",
        *found.notes,
        "Many robots give the same log, so use this file as a whole: no value is a measurement.",
        f"Values without a comment were not fitted: they are those of {base}.",
    ]
    # A line break in a name would end the comment.
    lines = ["# " + "".join(c if c.isprintable() else "?" for c in each) for each in comments]
    for line in plant_text(found.plant).splitlines():
        lines.append(line + "  # fitted" * (line.partition(":")[0] in found.fitted))
    return "\n".join([*lines, ""])
