"""This package describes the experiment: its light, its circuit and the states that it keeps. It computes no amplitude.

experiment.py: An `Experiment` holds the matrix, the light, the space, the loss and the feed-forward steps.
light.py: A `Light` is the photons that enter.
sources.py: It gives the chances of what one source delivers.
wavepackets.py: It puts noisy light in the form that permanents need.
space.py: A `Space` is the set of output states that the conditions keep.
order.py: An `Order` numbers and lists those states.
diagram.py: It numbers them where groups of modes are post-selected.
outcomes.py: It lists the outcomes of heralds and measurements, each with its matrix.
sharing.py: It splits feed-forward into parts whose outcomes share one matrix.
simplify.py: It rewrites loss into a form that more methods take.
features.py: It names all in which an experiment is not ideal, so that a method can say what it supports.
classical.py: It estimates what distinguishable photons would give, against which rounding errors are judged.
"""

from .experiment import Experiment, Loss, Step
from .light import Light
from .order import Order
from .space import Group, Space
