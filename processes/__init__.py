"""The co-simulation. These SimPy processes own *when*, and call `lpssim` for *what*.

The environment's clock counts whole picoseconds in Python integers, and is zero at epoch 0.
"""

from processes.context import Context
from processes.cosimulation import Gimbal
from processes.probe import Probe

__all__ = ["Context", "Gimbal", "Probe"]
