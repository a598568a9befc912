"""Read a run's folder or a ROS 2 bag, without ROS: read_a_bag.py PATH"""

import sys

import twipr

if len(sys.argv) != 2:
    sys.exit("give the folder that `twipr run` printed, or any bag with the topic telemetry")
run = twipr.load(sys.argv[1])
print(run, "lost", run.summary["lost"], "answers")
print(run.to_pandas()[["filtered_pitch", "voltage_left", "round_trip"]].describe())
run.figure("losses").savefig("losses.png")
