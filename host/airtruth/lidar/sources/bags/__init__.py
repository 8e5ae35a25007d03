"""ROS 1 and ROS 2 bags, of a LaserScan and a tilt."""

from .beams import bag_returns
from .storage import is_bag
from .topics import BagChoice

__all__ = ["BagChoice", "bag_returns", "is_bag"]
