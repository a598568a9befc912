from types import SimpleNamespace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from twipr_common.settings import InputError
from twipr_controller.baselines import estimated_state
from twipr_controller.commitments import Commitments
from twipr_controller.lqr import lqr_gain
from twipr_controller.responder import Responder, upright_sample
from twipr_description.dynamics import derivative


def build(name="paper", **settings):
    return Responder({"controller": name, "experiment": "balance", **settings})


def sample_for(responder, **fields):
    moving = {"pitch": 0.02, "wheel_rate": 1, "yaw": 0.1, "voltage_left": 1.5, "voltage_right": -1}
    return upright_sample(responder.design, **moving | fields)


def test_the_gain_of_a_case_solvable_by_hand():
    # p = 1 + p - p^2 / (1 + p) has the golden ratio as its root, and k = p / (1 + p).
    assert lqr_gain(np.eye(1), np.eye(1), [1], [1]) == pytest.approx((5**0.5 - 1) / 2)


def test_the_presets_have_the_published_gains():
    printed = [0, -0.00579, -49.906, -0.93815, -7.8414, -6.1329, -0.0457]
    np.testing.assert_allclose(
        -build("printed").controller.gain[0], np.negative(printed), rtol=1e-3
    )
    ran = [-0.161394, -0.427475, -56.843234, -1.080444, -9.007788, -6.140744, -0.045586]
    gain = build().controller.gain
    np.testing.assert_allclose(gain[0], ran, rtol=3e-3)
    np.testing.assert_allclose(gain[1], gain[0] * [1, 1, 1, 1, 1, -1, -1], rtol=1e-6)


@pytest.mark.parametrize("period", [5, 20, 50])
def test_the_gain_stabilises_at_any_period(period):
    paper = build(period_ms=period).controller
    assert max(abs(np.linalg.eigvals(paper.a - paper.b @ paper.gain))) < 1


@pytest.mark.parametrize(("dead_zone", "pitch"), [(0, 0.02), (0.4, 0.02), (0, 0.3)])
def test_the_linear_sequence_is_the_papers_recursion(dead_zone, pitch):
    responder = build(dead_zone=dead_zone, horizon=6)
    paper, sample = responder.controller, sample_for(responder, pitch=pitch)
    state, voltages, expected = estimated_state(sample), np.array([1.5, -1.0]), []
    for _ in range(7):
        state = paper.a @ state + paper.b @ (voltages - np.clip(voltages, -dead_zone, dead_zone))
        voltages = np.clip(-paper.gain @ state, -8, 8)
        expected.append(voltages)
    np.testing.assert_allclose(paper.plan(sample), np.transpose(expected), atol=1e-9)


def test_the_nonlinear_sequence_integrates_the_model():
    responder = build(predictor="nonlinear")
    paper, sample = responder.controller, sample_for(responder, pitch=0.1)
    state, voltages, expected = estimated_state(sample), (1.5, -1.0), []

    def slope(_, x, held):
        return [x[1], *derivative(responder.design.model, x[1:], held)]

    for _ in range(11):
        state = solve_ivp(slope, (0, 0.035), state, args=(voltages,), rtol=1e-9, atol=1e-11).y[
            :, -1
        ]
        voltages = np.clip(-paper.gain @ state, -8, 8)
        expected.append(voltages)
    np.testing.assert_allclose(paper.plan(sample), np.transpose(expected), atol=3e-3)
    assert abs(paper.plan(sample) - build().controller.plan(sample)).max() > 0.01


def test_a_longer_delay_predicts_through_the_inputs_already_sent():
    responder = build(delay=3)
    paper = responder.controller
    sent = [paper.plan(sample_for(responder, step=step))[:, 0] for step in (0, 1)]
    sample = sample_for(responder, step=2)
    state = estimated_state(sample)
    for voltages in ([1.5, -1.0], *sent):
        state = paper.a @ state + paper.b @ voltages
    np.testing.assert_allclose(paper.plan(sample)[:, 0], np.clip(-paper.gain @ state, -8, 8))


def test_ncsbench_starts_from_the_unpredicted_state_and_repeats_that_input():
    responder = build("ncsbench")
    sample = sample_for(responder)
    sequence = responder.controller.plan(sample)
    first = -responder.controller.gain @ estimated_state(sample)
    np.testing.assert_allclose(sequence[:, :2], np.transpose([first, first]))
    assert sequence.shape == (2, 11)


def test_old_samples_and_an_open_loop_get_no_voltages():
    responder = build()
    assert len(responder.answer(sample_for(responder, cycle=5))) == 22
    assert responder.answer(sample_for(responder, cycle=5)) == []
    assert responder.answer(sample_for(responder, cycle=6, phase=2)) == []
    assert responder.answer(sample_for(responder, cycle=1, session=1))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"name": "papr"}, "did you mean 'paper'"),
        ({"name": "nowhere:Thing"}, "No module named 'nowhere'"),
        ({"name": "json:JSONDecoder"}, "not a subclass"),
        ({"state_weights": "1,2"}, "state_weights needs 7 numbers"),
        ({"state_weights": [0] * 7}, "regulator"),
        ({"input_weights": "0 1"}, "input_weights must be from"),
        ({"timeout_ms": 35}, "timeout_ms must be less than period_ms"),
        ({"options": "speed=3"}, "unknown option 'speed'"),
    ],
)
def test_bad_settings_are_refused_by_name(settings, message):
    with pytest.raises(InputError, match=message):
        build(**settings)


def test_commitments_take_any_two_rows_and_refuse_other_shapes():
    commitments, sample = Commitments(2), SimpleNamespace(step=0, voltage_left=0, voltage_right=0)
    commitments.before(sample)
    commitments.add(sample, ((1.0, 2.0), (3.0, 4.0)))
    sample.step = 1
    assert commitments.before(sample)[:, 1].tolist() == [1.0, 3.0]
    for wrong in (np.ones((1, 4)), np.ones((4, 2)), np.ones(2)):
        with pytest.raises(ValueError, match="2 x"):
            commitments.add(sample, wrong)
    with pytest.raises(ValueError, match="at least 1"):
        Commitments(0).before(sample)
