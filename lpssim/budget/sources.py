"""Each fault as an error of the arcs. A source is named by its scenario key."""

import functools
import math
from collections.abc import Callable, Iterator

import numpy as np

from lpssim.arrays import Array
from lpssim.budget import terms
from lpssim.budget.cycle import PSI, Cycle, V, X
from lpssim.budget.gimbal import gimbal_error, gimbal_matters
from lpssim.budget.products import Products
from lpssim.budget.terms import Error, Kicks, Propagator, add_kicks
from lpssim.core.covariance_analysis import STATES
from lpssim.instrument.description import FIRST_EPOCH
from lpssim.plan import Plan
from lpssim.timing.clocks import NOISE_KEYS, Clock
from lpssim.timing.jitter import Jitter, Normal
from lpssim.units import to_ps

CENTRAL_DIFFERENCE = "method"  # the second order's own error, from its estimate of the velocity
_CHANNELS_AT_ONCE = 12


def rounding_sd(jitter: Jitter, step: float, interval: float) -> float:
    """Return the rms error of stamps rounded to `step`."""
    if to_ps(interval) % max(to_ps(step), 1):
        return step / math.sqrt(12)
    if jitter.sd < step / 8:
        return jitter.sd  # the stamps stay nominal
    k = np.arange(1, 30)
    series = (-1.0) ** k / k**2 * np.exp(-2 * (np.pi * k * jitter.sd / step) ** 2)
    return step * math.sqrt(1 / 12 + series.sum() / np.pi**2)


class Sources:
    """The faults of a plan along one flight."""

    def __init__(self, plan: Plan, cycle: Cycle, propagator: Propagator) -> None:
        self._plan, self._cycle, self._flight, self._to = plan, cycle, cycle.flight, propagator
        self._points = list(plan.instrument.ages)
        self._has_velocimeters = len(plan.instrument.velocimeters) > 0

    def listed(self) -> dict[str, Callable[[], Error]]:
        """Return, for each fault that is on, a function that gives its error."""
        plan, to, s = self._plan, self._to, self._plan.scenario
        method, line, timing = plan.instrument.method, plan.timeline, s.timing
        measured = plan.instrument.measured_stamps
        found: dict[str, tuple[object, Callable[[], Error]]] = {
            "ranging.sd": (s.ranging.sd, lambda: self._noise(False, s.ranging.sd or 0.0)),
            "velocimeters.sd": (
                self._has_velocimeters and s.velocimeters.sd,
                lambda: self._noise(True, s.velocimeters.sd or 0.0),
            ),
            "gimbal.sd": (gimbal_matters(plan), lambda: gimbal_error(plan, self._cycle, to)),
            "ranging.bias": (
                s.ranging.bias,
                lambda: self._each(to.constant, "bias", s.ranging.bias),
            ),
            "ranging.scale_error": (
                s.ranging.scale_error,
                lambda: self._each(to.constant, "scale", s.ranging.scale_error),
            ),
            "launch.velocity_bias": (
                s.launch.velocity_bias,
                lambda: to.constant(self._thrown(), s.launch.velocity_bias),
            ),
            "launch.velocity_scatter": (
                s.launch.velocity_scatter,
                lambda: to.random(self._thrown(), s.launch.velocity_scatter),
            ),
            "timing.launch_delay": (
                line.launch.mean,
                lambda: to.known(self._launch(), line.launch.mean),
            ),
            "timing.sample_delay": (
                line.sample.mean,
                lambda: to.known(self._sample(), line.sample.mean),
            ),
            "timing.launch_jitter": (
                line.launch.sd,
                lambda: self._jitter(self._launch(measured), line.launch),
            ),
            "timing.sample_jitter": (
                line.sample.sd,
                lambda: self._jitter(self._sample(measured), line.sample),
            ),
            "timing.stamp_resolution": (measured and timing.stamp_resolution, self._rounding),
            "timing.channel_skew": (
                timing.channel_skew,
                lambda: self._each(to.constant, "time", timing.channel_skew),
            ),
            "timing.channel_jitter": (
                timing.channel_jitter,
                lambda: self._each(to.random, "time", timing.channel_jitter),
            ),
            "timing.channel_delays": (line.channel_delays.any(), self._channel_delays),
            "gravity.map": (plan.gravity_map is not plan.gravity, self._map),
            CENTRAL_DIFFERENCE: (method.order == 2, self._central_difference),
        }
        for name, rows in {"position_sd": X, "velocity_sd": V, "attitude_sd": PSI}.items():
            sd = getattr(s.initial, name)
            found[f"initial.{name}"] = sd, functools.partial(self._initial, rows, sd)
        for name, clock in {"clock": line.clock, "launcher_clock": line.launcher_clock}.items():
            for key in ("frequency_offset", "drift", *NOISE_KEYS, "record"):
                if clock and np.any(getattr(clock, key)):
                    found[f"{name}.{key}"] = True, functools.partial(self._clock, clock, key)
        alone = {name: compute for name, (on, compute) in found.items() if on}
        return alone | Products(plan, self._cycle, to).listed()

    def _total(self, errors: Iterator[Error]) -> Error:
        return sum(errors, self._to.none())

    def _noise(self, velocimeters: bool, sd: float) -> Error:
        cycle = self._cycle

        def at(j: int) -> Error:
            error = cycle.apart(np.linalg.cholesky(cycle.geometry(j, velocimeters)[0]))
            kicks = cycle.measured(j, 0 * error, error) if velocimeters else cycle.located(j, error)
            return self._to.random({j: kicks}, sd)

        return self._total(map(at, self._points))

    def _channels(self, fault: str) -> Iterator[Kicks]:
        """Yield, for a few sensors at a time, the kicks for a unit bias, scale error or delay."""
        cycle, flight, design = self._cycle, self._flight, self._plan.instrument
        kinds = [(False, design.rangers), (True, design.velocimeters)][: 1 + (fault == "time")]
        for velocimeters, sensors in kinds:
            for first in range(0, len(sensors), _CHANNELS_AT_ONCE):
                kicks = {}
                for j in self._points:
                    v, f = flight.v[j][..., None, :], flight.f[j][..., None, :]
                    lines = flight.x[j][..., None] - sensors[first : first + _CHANNELS_AT_ONCE].T
                    ranges = np.linalg.norm(lines, axis=2, keepdims=True)
                    lines /= ranges
                    reading = {"bias": 1.0, "scale": ranges, "time": v @ lines}[fault]
                    if velocimeters:
                        reading = f @ lines + (v @ v.swapaxes(2, 3) - reading**2) / ranges
                    error = cycle.geometry(j, velocimeters)[0] @ (lines * reading)
                    kicks[j] = (
                        cycle.measured(j, 0 * error, error)
                        if velocimeters
                        else cycle.located(j, error)
                    )
                yield kicks

    def _each(self, propagate: Callable[[Kicks, float], Error], fault: str, sd: float) -> Error:
        return self._total(propagate(kicks, sd) for kicks in self._channels(fault))

    def _channel_delays(self) -> Error:
        delays, total = self._plan.timeline.channel_delays, self._to.none()
        for kicks in self._channels("time"):
            own, delays = np.split(delays, [kicks[self._points[0]].shape[-1]])
            total += self._to.known({j: k @ own[:, None] for j, k in kicks.items()})
        return total

    def _thrown(self) -> Kicks:
        return {0: self._cycle.thrown(self._cycle.apart(np.eye(3)))}

    @functools.cached_property
    def _believed_f(self) -> Array:
        """The acceleration of the parabola along which the navigator retimes its fixes."""
        flight, t = self._flight, self._flight.flight_time
        return 2 * (flight.x[-1] - t * flight.thrown) / t**2

    def _launch_stamp(self) -> Kicks:
        """Return the kicks that a second more on the launch's stamp takes back."""
        dx, dv = -self._flight.v[0][..., None], -self._believed_f[..., None]
        if self._plan.instrument.launch_fix:
            dx, dv = 0 * dx, dv * (not self._has_velocimeters)
        return {0: self._cycle.started(dx, dv)}

    def _launch(self, stamped: bool = False) -> Kicks:
        """Return the kicks for a launch that is a second late."""
        late = {
            0: self._cycle.launched(-self._flight.v[0][..., None], -self._flight.f[0][..., None])
        }
        return add_kicks(late, self._launch_stamp(), -1) if stamped else late

    def _sample_stamp(self) -> Kicks:
        flight, f, kicks = self._flight, self._believed_f, {}
        for j in self._points:
            believed = flight.thrown + (flight.lead + flight.ages[j]) * f
            v = flight.v[j] if self._has_velocimeters else believed
            kicks[j] = self._cycle.measured(j, v[..., None], f[..., None])
        return kicks

    def _sample(self, stamped: bool = False) -> Kicks:
        """Return the kicks for a trigger that is a second late."""
        flight, cycle = self._flight, self._cycle
        late = {
            j: cycle.measured(j, flight.v[j][..., None], flight.f[j][..., None])
            for j in self._points
        }
        if cycle.method.has_reference:
            late[1][:, V, 0] += flight.platform_acceleration[1]
        return add_kicks(late, self._sample_stamp(), -1) if stamped else late

    def _jitter(self, kicks: Kicks, jitter: Jitter) -> Error:
        sampling = jitter.shape is self._plan.timeline.sample.shape
        stride = self._plan.instrument.triggers if sampling else 1
        return self._to.random(kicks, jitter.sd, terms.stationary(jitter.shape, stride))

    def _rounding(self) -> Error:
        scenario, line, total = self._plan.scenario, self._plan.timeline, self._to.none()
        for kicks, jitter in (
            (self._launch_stamp(), line.launch),
            (self._sample_stamp(), line.sample),
        ):
            sd = rounding_sd(jitter, scenario.timing.stamp_resolution, scenario.interval)
            total += self._jitter(
                kicks, Jitter(0.0, sd, jitter.shape if sd == jitter.sd else Normal())
            )
        return total

    def _ticks(self, clock: Clock) -> Kicks:
        """Return the kicks for ticks that are a second late, against the truth at those ticks."""
        if clock is self._plan.timeline.launcher_clock:
            return self._launch()
        flight, kicks = self._flight, {}
        for j in range(1, len(flight.ages)):
            kicks[j] = self._cycle.measured(
                j, flight.earth_v[j][..., None], flight.earth_a[j][..., None]
            )
        kicks[0] = -np.sum(list(kicks.values()), axis=0)  # only the length of a flight counts
        return add_kicks(kicks, self._launch(), -1) if self._plan.timeline.launcher_clock else kicks

    def _clock(self, clock: Clock, key: str) -> Error:
        kicks, plan = self._ticks(clock), self._plan
        interval = plan.scenario.interval
        if key in NOISE_KEYS:
            return self._to.random(kicks, 1.0, terms.clock_noise(clock, key, interval))
        if key == "record":
            replayed = terms.clock_record(
                clock, interval, plan.epochs, plan.scenario.duration or 0.0
            )
            return self._to.random(kicks, 1.0, replayed)
        t = np.arange(FIRST_EPOCH, plan.epochs + 1) * interval
        return self._to.known(kicks, -Clock(**{key: getattr(clock, key)}).steady_phase(t))

    def _initial(self, rows: slice, sd: float) -> Error:
        none = {0: np.zeros((self._flight.cycles, STATES, 3))}
        return self._to.constant(none, sd, np.ascontiguousarray(np.eye(STATES)[:, rows]))

    def _map(self) -> Error:
        flight = self._flight
        g, q = flight.field(self._plan.gravity_map.along([flight.trajectory]))
        # The map's gradient differs from particle to particle, which fakes a turn and a rate too.
        missed = (flight.g - g)[:, None, :, None]
        growing = (flight.q - q)[:, None] @ flight.earth_v[0][..., None]
        kicks = sum(
            self._cycle.measured(
                j, missed * t**2 / 2 + growing * t**3 / 6, missed * t + growing * t**2 / 2
            )
            for j, t in enumerate(flight.ages)
            if j
        )
        return self._to.known({0: np.asarray(kicks)})

    def _central_difference(self) -> Error:
        flight = self._flight
        wrong = (flight.central_velocity - flight.platform_velocity)[:, None, :, None]
        wrong = np.repeat(wrong, self._cycle.particles, axis=1)
        wrong[0] = 0.0  # the first cycle starts from the initial state
        return self._to.known({0: -self._cycle.started(0 * wrong, wrong)})
