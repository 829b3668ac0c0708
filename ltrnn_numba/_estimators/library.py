"""Every estimator and refinement, by the name that a model's settings have for it."""

from .bayesian_cores.estimator import BayesianCores
from .biharmonic import AlongEdges, BiharmonicInpainting
from .delay_embedding import DelayEmbedding
from .estimator import Estimator, Refinement
from .extra_trees import ExtraTrees
from .factor_analysis import FactorAnalysis
from .gaussian.burg import BurgAutoregression
from .gaussian.cross_spectral import CrossSpectralProcess
from .gaussian.kriging import Kriging
from .gaussian.mixture import GaussianMixture
from .gaussian.seasonal import SeasonalProcess
from .gaussian.spatial_autoregression import SpatialAutoregression
from .gaussian.vector_autoregression import VectorAutoregression
from .local_kriging import LocalKriging
from .patch_groups import PatchGroups
from .random_effects import RandomEffects
from .ridge_regression import RidgeRegression
from .ring.estimator import RingTerm
from .simple import LinearInterpolation, NearestNeighbour, SliceMeans
from .spectral_process.estimator import SpectralProcess
from .spectral_thresholding import SpectralThresholding
from .splines import SplineInterpolation

ESTIMATORS: list[type[Estimator]] = [
    SliceMeans,
    LinearInterpolation,
    NearestNeighbour,
    SplineInterpolation,
    RandomEffects,
    VectorAutoregression,
    BurgAutoregression,
    SeasonalProcess,
    CrossSpectralProcess,
    RidgeRegression,
    FactorAnalysis,
    GaussianMixture,
    LocalKriging,
    ExtraTrees,
    Kriging,
    SpatialAutoregression,
    DelayEmbedding,
    SpectralThresholding,
    SpectralProcess,
    BiharmonicInpainting,
    BayesianCores,
    RingTerm,
]
REFINEMENTS: dict[str, Refinement] = {"edges": AlongEdges(), "patches": PatchGroups()}
