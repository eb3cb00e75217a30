"""The array type. An array's name ends in its axes; `docs/architecture.md` has the legend."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
