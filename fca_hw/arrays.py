"""Array types. Docstrings give shapes, with N couplers, n ports and P frequencies."""

import numpy as np
from numpy.typing import NDArray

Real = NDArray[np.float64]
Complex = NDArray[np.complex128]
