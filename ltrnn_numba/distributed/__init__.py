"""`solve` and `complete` on a Dask cluster, for data that outgrows one machine."""

from .._extras import require as _require

_require("distributed", "distributed")
_require("dask.array", "distributed")

from ._complete import complete  # noqa: E402
from ._solve import solve  # noqa: E402

__all__ = ["complete", "solve"]
