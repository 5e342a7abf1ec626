"""The type of every array, in a module that loads nothing but NumPy."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
