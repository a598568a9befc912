"""Exercise 3: robots that share one medium, under a fair and an unfair rule. See docs/exercises.md.

One packet crosses in each slot, and each robot wants two in a period: its sample and the answer.
"""

from collections.abc import Sequence

import twipr

SLOT_MS = 8
FLEETS = (2, 4, 8)
TRIGGER = 0  # Above 0, a robot sends only when its readings differ from the plan.


class Ranked(twipr.Scheduler):
    """Answers go first. Of the samples, that of the robot with the lowest number goes."""

    def pick(self, time: float, waiting: Sequence[twipr.Request]) -> twipr.Request:
        return max(waiting, key=lambda request: (request.direction == "down", -request.robot))


print(f"A period of 35 ms has {35 / SLOT_MS:.1f} slots.")
print("Of the robots that stood, the worst mean age at the motors and the worst pitch RMSE:")
print(f"{'scheduler':>11} {'robots':>6} {'fell':>4} {'age, ms':>8} {'pitch, rad':>10}")
for name, scheduler in (("round-robin", "round-robin"), ("ranked", Ranked)):
    for robots in FLEETS:
        fleet = twipr.simulate(
            plant="ev3",
            channel=f"slots:{SLOT_MS}",
            robots=robots,
            scheduler=scheduler,
            trigger=TRIGGER,
            experiment="balance",
            duration=6,
        )
        summaries = [run.summary for run in fleet.robots.values()]
        stood = [each for each in summaries if each["outcome"] == "completed"]
        age = max((each["age_ms"]["motors"]["mean"] for each in stood), default=float("nan"))
        pitch = max((each["rmse_true"]["pitch"] for each in stood), default=float("nan"))
        print(f"{name:>11} {robots:6} {robots - len(stood):4} {age:8.0f} {pitch:10.4f}")
