"""The aiding sensors, as the navigators use them and as the raw readings record them."""

from lpssim.navigators.aids.aid import Aid
from lpssim.navigators.aids.altimeter import Altimeter
from lpssim.navigators.aids.atoms import Atoms
from lpssim.navigators.aids.imu import Imu

#: Every aid, by the name of its table of keys.
REGISTRY: dict[str, type[Aid]] = {"altimeter": Altimeter, "imu": Imu, "atoms": Atoms}
