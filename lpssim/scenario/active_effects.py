"""What the keys' declarations come to in one run: which act, who covers them, and what is off."""

import dataclasses
import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from lpssim.scenario.effects import InContext, Kind, LeftOut, Source, Treatment
from lpssim.scenario.settings import KEYS, Scenario

#: The linear budget, or the `predicted_sd` of the optimal navigator, without and with calibration.
Model = Literal["budget", "filter", "calibrating"]
#: Each kind, by how the keys of its faults begin.
KINDS = {
    "sensor noise": ("ranging.sd", "velocimeters.sd"),
    "timing faults": ("timing.sample_", "timing.launch_", "timing.channel_", "timing.stamp_"),
    "clock errors": ("clock.", "launcher_clock."),
    "latency": ("timing.latency", "timing.compute_time"),
    "lost readings": ("timing.dropout", "timing.deadline"),
    "ranger bias and scale errors": ("ranging.bias", "ranging.scale_error"),
    "light time": ("ranging.light_time",),
    "exposure": ("ranging.exposure",),
    "launcher errors": ("launch.",),
    "gimbal noise": ("gimbal.sd", "gimbal.spectrum", "gimbal.record"),
    "gimbal coupling": ("gimbal.coupling",),
    "gimbal drift": ("gimbal.random_walk", "gimbal.drift"),
    "vibration": ("vibration.",),
    "gas": ("chamber.pressure",),
    "stray forces": ("stray.",),
    "tides": ("gravity.tides",),
    "gravity map errors": ("gravity.map_",),
    "initial errors": ("initial.",),
    "walls": ("chamber.size",),
    "collisions": ("particles.collisions",),
}


class Idle(NamedTuple):
    """A key that was given, but cannot apply."""

    reason: str
    asked: bool  # its value asks for something


def treatment(key: str, model: Model) -> Treatment:
    """Return how a model is declared to treat a key."""
    declared: Treatment = getattr(KEYS[key].effect, model)
    return declared


@dataclass(frozen=True)
class ActiveEffects:
    """Which keys act in a scenario, given the few other facts that their conditions ask for."""

    scenario: Scenario  # with every default filled in
    given: Scenario
    track_format: str | None
    longest_wait: float

    def _in_context(self, key: str) -> InContext:
        return InContext(key, self.scenario, self.given, self.track_format, self.longest_wait)

    def idle_reason(self, key: str) -> str:
        """Return why a key cannot apply, or "" if it can. The words follow "has no effect"."""
        context = self._in_context(key)
        return next((w.stated(context) for w in KEYS[key].effect.idle if w.holds(context)), "")

    def idle_keys(self) -> dict[str, Idle]:
        """Return the keys that were given, but cannot apply."""
        return {
            key: Idle(reason, KEYS[key].asks_for_something(value))
            for key, value in self.given.given().items()
            if (reason := self.idle_reason(key))
        }

    def acts(self, key: str) -> bool:
        """Return whether a key asks for something, and can apply."""
        declared = KEYS[key]
        if declared.effect.acts:
            is_on = bool(declared.effect.acts.holds(self._in_context(key)))
        else:
            is_on = declared.asks_for_something(self.scenario[key])
        return is_on and not self.idle_reason(key)

    def assumptions(self, key: str) -> list[str]:
        """Return, in words, the effects that are off and that a key's allowed size depends on."""
        context = self._in_context(key)
        holding = (when.stated(context) for when in KEYS[key].effect.assumes if when.holds(context))
        return list(dict.fromkeys(holding))

    def gap_keys(self) -> list[str]:
        """Return the keys that can leave the navigator without an epoch's readings."""
        return [
            name for name, key in KEYS.items() if key.effect.kind is Kind.GAPS and self.acts(name)
        ]

    def link_keys(self) -> list[str]:
        """Return the `gap_keys` by which the link loses a packet, or brings it too late."""
        return [key for key in self.gap_keys() if key.startswith("timing.")]

    @functools.cached_property
    def budget_sources(self) -> dict[str, str]:
        """The name of each source that the budget has here, with a key that brings it in."""
        printed = self._for("budget")
        return {
            how.name or key: key
            for key in KEYS
            if isinstance(how := treatment(key, "budget"), Source) and printed.acts(key)
        }

    def left_out(self, model: Model) -> dict[str, str]:
        """Return the keys that act, and that a model is declared to leave out, with the reason."""
        modelled = self._for(model)  # a key counts if it acts here, or in the model's stead
        return {
            key: how.reason
            for key in KEYS
            if (how := self._leaves_out(key, model)) and (self.acts(key) or modelled.acts(key))
        }

    def limited(self, model: Model) -> list[str]:
        """Return the keys that a model covers here, but only up to some size."""
        return [k for k in KEYS if treatment(k, model).limited and not self._leaves_out(k, model)]

    def _leaves_out(self, key: str, model: Model) -> LeftOut | None:
        how = treatment(key, model)
        how = how.unless or how if isinstance(how, Source) else how
        if isinstance(how, LeftOut) and (not how.when or how.when.holds(self._in_context(key))):
            return how
        return None

    def _for(self, model: Model) -> "ActiveEffects":
        """Return those that a model describes: the budget's has the printed navigator."""
        if model != "budget" or self.scenario.navigator.estimator == "paper":
            return self
        printed = self.scenario.replace({"navigator.estimator": "paper"})
        return dataclasses.replace(self, scenario=printed)


def idle_warnings(points: Iterable[Mapping[str, Idle]]) -> list[str]:
    """Return a warning for each key that asks for something at some point, and applies at none."""
    first, *others = points
    found = []
    for key in first:
        idle = [first[key], *(point[key] for point in others if key in point)]
        if len(idle) > len(others) and (asked := [each for each in idle if each.asked]):
            found.append(f"{key} has no effect {asked[0].reason}")
    return found


def idealisations(values_of: Callable[[str], Sequence[Any]], also_on: Iterable[str] = ()) -> str:
    """Return the line that names the kinds of which no fault is on, nor among `also_on`.

    `values_of` gives the values that a key takes, with their defaults filled in.
    """

    def is_on(key: str) -> bool:
        if key.startswith("vibration.") and not any(values_of("vibration.scale")):
            return False
        return KEYS[key].effect.is_fault and any(map(KEYS[key].asks_for_something, values_of(key)))

    on = [*filter(is_on, KEYS), *also_on]
    off = [kind for kind, starts in KINDS.items() if not any(key.startswith(starts) for key in on)]
    if not off:
        return "Every kind of effect is on."
    return f"These effects are off, so a real instrument may do far worse: {', '.join(off)}."
