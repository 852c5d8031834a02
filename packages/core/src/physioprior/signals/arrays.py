"""Names for the kinds of array."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float32]
Doubles = NDArray[np.float64]
Marks = NDArray[np.bool_]  # one for each example or sample
Rows = NDArray[np.intp]  # the numbers of some examples
