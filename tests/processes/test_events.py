"""The shortcuts of `processes.events` against plain SimPy, whose private fields they use."""

import ast
import re

import pytest
import simpy
from helpers import source_files

from processes import events


def test_ties_follow_the_rank_not_the_order_of_scheduling():
    env, order = simpy.Environment(0), []
    ranks = [events.TICK, events.LAUNCH, events.SAMPLE, events.DELIVERY, events.DEADLINE]
    for rank in reversed(ranks):
        events.At(env, 5, rank, rank).callbacks.append(lambda event: order.append(event.value))
    env.run()
    assert order == ranks


def test_at_happens_as_a_timeout_does():
    def log_of(wait):
        env, log = simpy.Environment(-7), []

        def process(name, times):
            for time in times:
                event = wait(env, time, f"{name}{time}")
                log.append(((yield event), env.now, event.ok, event.processed))

        env.process(process("a", [-7, 0, 4, 4, 9]))
        env.process(process("b", [0, 4, 10**20]))
        env.run()
        return log

    ours = log_of(lambda env, time, value: events.At(env, time, simpy.events.NORMAL, value))
    assert ours == log_of(lambda env, time, value: env.timeout(time - env.now, value))
    assert len(ours) == 8


def test_at_refuses_the_past():
    with pytest.raises(RuntimeError, match="due 2 ps in the past"):
        events.At(simpy.Environment(5), 3, events.TICK)


def test_a_mailbox_delivers_as_a_store_does():
    def log_of(make, take):
        env, log = simpy.Environment(), []
        box = make(env)

        def writer():
            for item, delay in enumerate([1, 0, 0, 1, 20, 3]):
                yield env.timeout(delay)
                box.put(item)

        def reader():
            while True:
                log.append(((yield from take(box)), env.now))
                yield env.timeout(2)

        env.process(writer())
        env.process(reader())
        env.run()
        return log

    def from_mailbox(box):
        if not box.items:
            yield box.filled()
        return box.items.popleft()

    def from_store(box):
        return (yield box.get())

    ours = log_of(events.Mailbox, from_mailbox)
    assert ours == log_of(simpy.Store, from_store)
    assert len(ours) == 6


def test_a_metronome_beats_as_a_loop_of_timeouts_does():
    class Plain:
        def __init__(self, env, first_ps, period_ps, bars):
            self.beat = 0
            env.process(self.run(env, first_ps - env.now, period_ps, bars))

        def run(self, env, delay, period_ps, bars):
            for beats in bars:
                for self.beat in range(beats):
                    yield env.timeout(delay)
                    delay = period_ps

    def log_of(kind):
        env, log = simpy.Environment(-3), []
        metronome = kind(env, 2, 4, [3, 1, 2])

        def listener():  # its timeouts tie with the beats
            while env.now < 24:
                yield env.timeout(1)
                log.append((env.now, metronome.beat, env.peek()))

        env.run(env.process(listener()))
        return [entry for entry in log if entry[0] < 22]

    ours = log_of(events.Metronome)
    assert ours == log_of(Plain)
    assert [beat for time, beat, _ in ours if time % 4 == 0] == [0, 1, 2, 0, 0, 1]


def test_no_other_module_uses_simpys_private_fields():
    env = simpy.Environment()
    objects = env, env.timeout(0), env.process(_ for _ in ())
    private = {name for each in objects for name in dir(each) if re.match("_[a-z]", name)}
    assert {"_now", "_ok", "_queue", "_value"} <= private
    users = {
        path.name
        for path in source_files()
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Attribute) and node.attr in private and not is_own(node)
    }
    assert users == {"events.py"}


def is_own(attribute):
    return isinstance(attribute.value, ast.Name) and attribute.value.id == "self"
