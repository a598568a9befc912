from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.io import loadmat

from twipr_description.dynamics import (
    PITCH,
    PITCH_RATE,
    WHEEL_RATE,
    YAW,
    YAW_RATE,
    derivative,
    energy,
)
from twipr_description.linear import discretise, linearise, with_wheel_integral
from twipr_description.plant import load_plant
from twipr_description.robot_description import XACRO, urdf

MATRICES = Path(__file__).parents[3] / "shared/data/controller_simulation_matrices.mat"
IDEAL = load_plant("ideal")
RATES = [WHEEL_RATE, PITCH_RATE, YAW_RATE]


@pytest.mark.skipif(not MATRICES.exists(), reason="NCSbench's matrices are not beside the checkout")
@pytest.mark.parametrize("milliseconds", [30, 35])
def test_zero_order_hold_gives_the_authors_matrices(milliseconds):
    theirs = loadmat(MATRICES)
    a, b = discretise(*with_wheel_integral(*linearise(IDEAL)), milliseconds / 1e3)
    np.testing.assert_allclose(a, theirs[f"Ad_{milliseconds}"], rtol=0, atol=1e-9)
    np.testing.assert_allclose(b, theirs[f"Bd_{milliseconds}"], rtol=0, atol=1e-9)


def test_poles_and_input_gains_are_the_published_ones():
    a, b = linearise(IDEAL)
    poles = np.sort(np.linalg.eigvals(a).real)
    np.testing.assert_allclose(poles, [-174.8, -133.9, -5.513, 0, 0, 5.685], rtol=4e-4, atol=1e-9)
    np.testing.assert_allclose(b[RATES, 0], [151.019, -18.728, -80.80], rtol=1e-4)


@pytest.mark.parametrize("name", ["ideal", "ev3"])
def test_linearisation_is_the_slope_of_the_nonlinear_model(name):
    plant = load_plant(name)
    slopes = [derivative(plant, nudge[:6], nudge[6:]) / 1e-7 for nudge in 1e-7 * np.eye(8)]
    np.testing.assert_allclose(np.transpose(slopes), np.hstack(linearise(plant)), atol=1e-6)


def test_euler_warns_only_where_it_diverges(recwarn):
    a, b = linearise(IDEAL)
    np.testing.assert_allclose(discretise(a, b, 0.005, "euler")[0], np.eye(6) + 0.005 * a)
    assert not recwarn
    with pytest.warns(UserWarning, match="-174.8"):
        discretise(a, b, 0.035, "euler")


def test_energy_is_conserved_without_friction_and_lost_with_it():
    def energies(plant):
        start = [0, 0.3, 4, -1, 0, 3]
        path = solve_ivp(
            lambda _, x: derivative(plant, x, (0, 0)), (0, 2), start, rtol=1e-10, atol=1e-12
        )
        assert np.ptp(path.y[PITCH]) > 1
        return np.array([energy(plant, state) for state in path.y.T])

    assert np.ptp(energies(replace(IDEAL, viscous_friction=0, back_emf_constant=0))) < 1e-8
    assert (np.diff(energies(IDEAL)) < 0).all()


def test_the_urdf_does_not_tell_where_twipr_is_installed():
    text = urdf(IDEAL)
    assert XACRO.name not in text and str(XACRO.parent) not in text
    assert ElementTree.fromstring(text).find("link[@name='base_link']") is not None


@pytest.mark.parametrize("name", ["ideal", "ev3"])
def test_mujoco_loading_our_urdf_gives_the_same_accelerations(name):
    mujoco = pytest.importorskip("mujoco")
    plant = load_plant(name)
    spec = mujoco.MjSpec.from_string(urdf(plant))
    spec.compiler.fusestatic = False
    base = spec.body("base_link")
    base.add_freejoint()
    model = spec.compile()
    model.opt.gravity[:] = (0, 0, -plant.gravity)
    model.dof_armature[6:] = plant.motor_inertia
    data = mujoco.MjData(model)
    radius, lever = plant.wheel_radius, plant.track / (2 * plant.wheel_radius)

    def rolling(pitch, yaw):
        """The engine's eight velocities from wheel, pitch and yaw rate, if no wheel slips."""
        return np.array(
            [
                [radius * np.cos(yaw), 0, 0],
                [radius * np.sin(yaw), 0, 0],
                [0, 0, 0],
                [0, 0, -np.sin(pitch)],
                [0, 1, 0],
                [0, 0, np.cos(pitch)],
                [1, -1, -lever],
                [1, -1, lever],
            ]
        )

    draw = np.random.default_rng(0)
    for _ in range(20):
        state, volts = draw.uniform(-1, 1, 6) * (5, 1, 10, 4, 3, 6), draw.uniform(-8, 8, 2)
        angles, rates = state[[PITCH, YAW]], state[RATES]
        allowed = rolling(*angles)
        turning = (rolling(*angles + 1e-6 * rates[1:]) - rolling(*angles - 1e-6 * rates[1:])) / 2e-6
        mujoco.mju_euler2Quat(data.qpos[3:7], np.array([state[YAW], state[PITCH], 0]), "zyx")
        data.qvel[:] = allowed @ rates
        mujoco.mj_forward(model, data)
        inertia = np.zeros((8, 8))
        for row, unit in zip(inertia, np.eye(8), strict=True):
            mujoco.mj_mulM(model, data, row, unit)
        force = data.qfrc_passive - data.qfrc_bias - inertia @ turning @ rates
        force[6:] += plant.torque_per_volt * (volts - plant.back_emf_constant * data.qvel[6:])
        expected = np.linalg.solve(allowed.T @ inertia @ allowed, allowed.T @ force)
        np.testing.assert_allclose(derivative(plant, state, volts)[RATES], expected, rtol=1e-6)
