"""What every layer shares: the refusal, and names for arrays."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]


class InputError(ValueError):
    """A file or a setting was refused. The message names the cause and the place."""
