"""The scenario: the keys of the run itself, and the tables that hold all others."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import ValidationError

from lpssim.instrument.methods import METHODS
from lpssim.scenario import as_text
from lpssim.scenario.as_text import read_scenario
from lpssim.scenario.effects import Covered, LeftOut, Source, When
from lpssim.scenario.environment_keys import GimbalKeys, IsolatorKeys, StrayKeys, VibrationKeys
from lpssim.scenario.flight_keys import GravityKeys, PlatformKeys
from lpssim.scenario.instrument_keys import (
    ChamberKeys,
    InitialKeys,
    LaunchKeys,
    ParticleKeys,
    RangingKeys,
    VelocimeterKeys,
)
from lpssim.scenario.keys import Table, check_name, explain, flatten, keys_of, nest, setting
from lpssim.scenario.navigation_keys import AidKeys, AltimeterKeys, AtomKeys, ImuKeys, NavigatorKeys
from lpssim.scenario.timing_keys import ClockKeys, LauncherClockKeys, TimingKeys

MOST_DURATION = 30 * 86400.0


class OutputKeys(Table):
    step: float | None = setting(
        None, "time between stored epochs", "s", default_in_words="about 300 times in all", gt=0
    )


class Scenario(Table):
    """The settings of one run. It cannot be changed; `replace` makes a variant.

    A key that is left at None takes a default that depends on other keys. A result's attributes
    show what it became.

    Parameters
    ----------
    **settings
        Any of the scenario's keys, nested or dotted. A quantity is an SI number, or a text with a
        unit. Bad input raises `InputError`.

    Examples
    --------
    >>> scenario = Scenario(method=1.1, timing={"sample_jitter": "1 us"})
    >>> scenario
    Scenario(method='1.1', timing={'sample_jitter': 1e-06})
    >>> scenario.replace({"timing.latency": "20 ms"})["timing.latency"]
    0.02
    """

    method: Literal["ideal", "1.1", "1.2", "1.3", "2.1", "2.2"] = setting(
        "2.1",
        "navigation method",
        # The second order has an error of its own, from its estimate of the velocity.
        budget=Source(),
        acts=When("in the second order", lambda key: METHODS[key.scenario.method].order == 2),
    )
    duration: float | None = setting(
        None,
        "navigation time",
        "s",
        budget=Covered(limited=True),
        default_in_words="1 h, or the track's length if shorter",
        gt=0,
        le=MOST_DURATION,
    )
    interval: float = setting(0.3, "time between launches, T", "s", ge=1e-3, le=10)
    seed: int = setting(0, "seed of all random numbers", ge=0, lt=2**31)
    realisations: int = setting(1, "independent timelines", ge=1, le=1_000_000)
    trajectories: int = setting(1, "members that share each timeline", ge=1, le=10_000)
    redraw: bool = setting(
        False,
        "whether each realisation draws its own flights and anomaly",
        budget=LeftOut("the budget has the flights and the anomaly of the first realisation"),
        idle=[
            When(
                "on a recorded track with no anomaly",
                lambda key: key.track_format and not key.scenario.gravity.anomaly,
            )
        ],
    )
    platform: PlatformKeys = PlatformKeys()
    gimbal: GimbalKeys = GimbalKeys()
    launch: LaunchKeys = LaunchKeys()
    ranging: RangingKeys = RangingKeys()
    velocimeters: VelocimeterKeys = VelocimeterKeys()
    chamber: ChamberKeys = ChamberKeys()
    particles: ParticleKeys = ParticleKeys()
    vibration: VibrationKeys = VibrationKeys()
    isolator: IsolatorKeys = IsolatorKeys()
    stray: StrayKeys = StrayKeys()
    gravity: GravityKeys = GravityKeys()
    initial: InitialKeys = InitialKeys()
    timing: TimingKeys = TimingKeys()
    clock: ClockKeys = ClockKeys()
    launcher_clock: LauncherClockKeys = LauncherClockKeys()
    altimeter: AltimeterKeys = AltimeterKeys()
    imu: ImuKeys = ImuKeys()
    atoms: AtomKeys = AtomKeys()
    navigator: NavigatorKeys = NavigatorKeys()
    output: OutputKeys = OutputKeys()

    def __init__(self, /, **settings: Any) -> None:
        flat = flatten(settings)
        for name in flat:
            check_name(name, KEYS)
        try:
            super().__init__(**nest(flat))
        except ValidationError as error:
            raise explain(error, KEYS) from None

    @classmethod
    def load(cls, path: str | Path) -> Self:
        """Read a scenario file, without its ``[vary]`` table.

        Parameters
        ----------
        path
            A TOML file. The files that it names are found from its own folder.
        """
        return cls(**read_scenario(path, KEYS)[0])

    def __getitem__(self, name: str) -> Any:
        """Return a key's value, in SI units.

        Parameters
        ----------
        name
            The dotted key.
        """
        check_name(name, KEYS)
        value = self
        for part in name.split("."):
            value = getattr(value, part)
        return value

    def given(self) -> dict[str, Any]:
        """Return the keys that were set, by dotted name, in SI units."""
        return flatten(self.model_dump(exclude_unset=True))

    def replace(self, settings: Mapping[str, Any] | None = None, /, **more: Any) -> Self:
        """Return a copy with other values for some keys.

        Parameters
        ----------
        settings, **more
            The keys, nested or dotted.
        """
        return type(self)(**(self.given() | flatten(settings or {}) | flatten(more)))

    def __repr__(self) -> str:
        return as_text.as_call(self.given())

    def __str__(self) -> str:
        return as_text.as_text(self.given(), KEYS)

    def _repr_html_(self) -> str:
        return as_text.as_html(self.given(), KEYS)


KEYS = keys_of(Scenario)
#: The names of the aiding sensors.
AIDS = [name for name, field in Scenario.model_fields.items() if isinstance(field.default, AidKeys)]
