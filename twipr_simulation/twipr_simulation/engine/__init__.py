"""The engine: the whole closed loop compiled, for a batch of robots.

It is the one second implementation of the agent and of the reference loop, and
test_engine.py holds it to them cycle by cycle. The physics and the controllers are the same code in
both. It leaves out what needs Python in the loop: shared media, withheld samples, users'
controllers and users' dynamics.

    state.py      all that a robot's loop consists of, as one record
    lift.py       the agent: from lying still to upright
    playback.py   the agent: its buffer of sequences
    balance.py    the agent: estimates, guard, standby
    cycle.py      the agent: one cycle on the simulated robot, and its row in the log
    loop.py       the packets under way, from one sample at the host to the next
    rollouts.py   whole trials under the built-in controllers
    batch.py      the Python side: `Batch`, with `reset`, `step` and `rollout`
"""
