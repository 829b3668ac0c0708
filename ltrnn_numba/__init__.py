"""Fill in the missing cells of N-dimensional arrays, by the latent tensor-ring nuclear norm."""

from ._api.notices import ConvergenceWarning, Interrupted
from ._api.solve import solve
from ._core.model import Model, load
from ._core.smoothing import Smoothing

__version__ = "0.1.0"
