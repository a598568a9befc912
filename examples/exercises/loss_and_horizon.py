"""Exercise 2: how many inputs should a packet hold? See docs/exercises.md.

A trial fails in one of two ways: its sequence runs out, or the robot tips over while it has inputs.
"""

import twipr

CONTROLLER = "paper"
CHANNELS = ("loss:0.2", "burst:8")  # One answer in five is lost, or eight in a row every 6 s.
HORIZONS = (0, 2, 4, 8, 16)  # M: a packet holds M + 1 inputs.
TRIALS = 10

results = twipr.bench(
    plant="ev3",
    controller=CONTROLLER,
    channel=list(CHANNELS),
    horizon=list(HORIZONS),
    experiment="balance",
    duration=10,
    trials=TRIALS,
    jobs=1,
)

print(f"{'channel':>9} {'M':>3} {'ran out':>8} {'tipped':>7} {'stood':>6}")
for cell in sorted(results, key=lambda cell: (CHANNELS.index(cell["channel"]), cell["horizon"])):
    ran_out = sum("ran out" in trial["reason"] for trial in cell["fallen"])
    tipped, stood = cell["falls"] - ran_out, TRIALS - cell["falls"]
    print(f"{cell['channel']:>9} {cell['horizon']:3} {ran_out:8} {tipped:7} {stood:6}")
