"""Every kind of member. Settings name one by its class, in lower case, so none may be renamed."""

from .curvature import Curvature
from .factors import Factors
from .field import Field
from .levels import Levels
from .member import Member
from .ring.member import RingTerm
from .series import Series
from .simple import Line, Means, Nearest
from .waves.member import Waves

LIBRARY: list[type[Member]] = [
    Means,
    Line,
    Nearest,
    Levels,
    Series,
    Factors,
    Field,
    Waves,
    Curvature,
    RingTerm,
]
