"""The paper's table: its controller on the robot itself, and over Wi-Fi."""

import twipr

PAPER = {"local": 0.0116, "networked": 0.0192}  # Pitch RMSE of the real robot, rad.

for result in twipr.bench(controller="paper", mode=["local", "networked"], trials=10):
    mode, pitch = result["mode"], result["rmse_true"]["pitch"]
    print(f"{mode}: pitch RMSE {pitch:.4f} rad simulated, {PAPER[mode]} on the real robot")
