"""A robot of your own: is it worth telling the controller about it?"""

import twipr

tall = twipr.load_plant("ev3", body_mass=0.9, com_height=0.15, wheel_radius=0.04)

for told, model in (("not told", "ev3"), ("told", tall)):
    summary = twipr.simulate(plant=tall, model=model, duration=30).summary
    print(f"{told}: {summary['outcome']}, pitch RMSE {summary['rmse_true']['pitch']:.4f} rad")
