"""Music et al. step by step, from the model to the networked loop. docs/method.md has the maths."""

from typing import Any

import control
import numpy as np

import twipr

# 1. The model (section 2). One pole is unstable: left alone, the robot tips over.
print("unstable pole:", twipr.linear_model("ideal").poles().real.max().round(1), "1/s")

# 2. The regulator (section 3), on the model sampled every 35 ms. The weights are the paper's,
#    after a first one on the wheel angle's integral, which its authors used too.
model = twipr.linear_model("ideal", period_ms=35, integral=True)
gain, _, poles = control.dlqr(model, np.diag([800, 1, 1e3, 1, 1, 1e6, 1]), 1e4 * np.eye(2))
print("slowest closed-loop pole:", abs(poles).max().round(3))


def state_of(sample: twipr.Sample) -> np.ndarray:
    return np.array([getattr(sample, name) for name in model.state_labels])


# 3. On the robot itself, the gain acts at once. Over a network it acts one period late.
class Plain(twipr.Controller):
    def onboard_law(self) -> twipr.OnboardLaw:
        return twipr.OnboardLaw(gain)

    def plan(self, sample: twipr.Sample) -> np.ndarray:
        return np.transpose([-gain @ state_of(sample)])


# 4. So predict the state at which the input will act (section 4). Predict further still, and the
#    robot has inputs to apply while packets are lost.
class Predicting(twipr.Controller):
    def plan(self, sample: twipr.Sample) -> np.ndarray:
        state, inputs = state_of(sample), [np.array([sample.voltage_left, sample.voltage_right])]
        for _ in range(self.design.horizon + 1):
            state = model.A @ state + model.B @ inputs[-1]
            inputs.append(np.clip(-gain @ state, -8, 8))
        return np.transpose(inputs[1:])


def attempt(title: str, experiment: object = "balance", **settings: Any) -> None:
    summary = twipr.simulate(experiment=experiment, duration=20, **settings).summary
    print(f"{title}: {summary['outcome']}, pitch RMSE {summary['rmse_true']['pitch']:.4f} rad")


# 5. Try them, first on the paper's own model, with a push to answer.
push = twipr.Experiment(duration=20, filter_time=0.5, pushes=(twipr.Push(2, 1.0, 0.1),))
attempt("on the robot", controller=Plain, mode="local", plant="ideal", experiment=push)
attempt("one period late", controller=Plain, plant="ideal", experiment=push)
attempt("late, but predicted", controller=Predicting, plant="ideal", experiment=push)

# 6. Then on a robot with real gears and sensors, which loses two packets in a row every 6 s.
attempt("one input a packet", controller=Predicting, plant="ev3", channel="burst:2", horizon=0)
attempt("eleven inputs a packet", controller=Predicting, plant="ev3", channel="burst:2", horizon=10)
