"""The experiment: its light, its circuit, and the states that it keeps. Nothing here computes an amplitude."""

from .experiment import Experiment, Loss, Step
from .light import Light
from .order import Order
from .space import Group, Space
