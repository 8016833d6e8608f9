"""Import this before ArviZ or PyMC. ArviZ 0.23 warns daily of version 1, and fails if the home folder has no
room to note that it did.
"""

import tempfile
import warnings
from unittest.mock import patch

with (
    tempfile.TemporaryDirectory() as _scratch,
    patch("platformdirs.user_cache_dir", return_value=_scratch),
    warnings.catch_warnings(),
):
    warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
    import arviz as az

__all__ = ["az"]
