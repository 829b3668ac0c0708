"""Every kind of member. Settings name one by its class, in lower case, so none may be renamed."""

from .coherence import Coherence
from .cores import Cores, LinkedCores
from .curvature import Curvature
from .donors import Donors
from .factors import Factors
from .field import Field
from .levels import Levels
from .member import Member
from .memory import Memory
from .others import Others
from .ring.member import RingTerm
from .rows import GaussianRows
from .seasons import Seasons
from .series import Series
from .simple import Line, Means, Nearest
from .splines import Splines
from .stencil import Stencil
from .texture import Texture
from .trees import Trees
from .waves.member import Waves

LIBRARY: list[type[Member]] = [
    Means,
    Line,
    Nearest,
    Splines,
    Levels,
    Series,
    Memory,
    Seasons,
    Coherence,
    Others,
    Factors,
    GaussianRows,
    Donors,
    Trees,
    Field,
    Stencil,
    Texture,
    Waves,
    Curvature,
    Cores,
    LinkedCores,
    RingTerm,
]
