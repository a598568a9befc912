"""What the outputs node logs."""

from types import SimpleNamespace

from twipr_brick import messages
from twipr_driver.changes import PATIENCE, Changes


def row(phase=messages.IDLE, source=messages.OFF, reason=0, program=1, session=1):
    return SimpleNamespace(
        phase=phase, source=source, reason=reason, program=program, session=session
    )


def test_each_change_is_told_once_and_a_second_fall_too():
    rows = [
        row(program=0),
        row(messages.CALIBRATING),
        row(messages.BALANCING, messages.NETWORK),
        row(messages.BALANCING, messages.STANDBY),
        row(reason=messages.FELL),
        row(reason=messages.FELL, session=2),
        row(reason=messages.COMPLETED, session=3),
        row(reason=200, session=4),
    ]
    changes = Changes()
    assert [line for each in rows for _ in range(3) for line in changes.hear(each)] == [
        ("info", "waiting for a controller"),
        ("info", "calibrating"),
        ("info", "balancing over the network"),
        ("warning", "no sequences arrive: the robot balances by itself"),
        ("error", "fell: the robot fell"),
        ("error", "fell: the robot fell"),
        ("info", "completed: the experiment ran to its end"),
        ("warning", "stopped, for a reason that this version does not know (200)"),
    ]


def test_what_stays_away_is_named_once():
    changes = Changes()

    def wait(heard=None):
        lines = []
        for _ in range(2 * PATIENCE):
            lines += (changes.hear(heard) if heard else []) + changes.each_second()
        return [text for _, text in lines]

    assert ["nothing comes from the robot" in text for text in wait()] == [True]
    again, _, alone = wait(row(program=0))
    assert "heard again" in again and "ROS_STATIC_PEERS" in alone
    assert wait(row()) == ["ready to start"]
    assert wait() == ["the robot has been silent for 2 s"]
    assert wait(row()) == ["the robot is heard again"]
