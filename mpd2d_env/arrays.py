"""The kinds of array, as names for type annotations."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Records: TypeAlias = NDArray[Any]
Record: TypeAlias = Any  # one row; compiled code reads its fields as attributes
Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Allocation: TypeAlias = NDArray[np.bool_]  # (links,) which candidate links are active
