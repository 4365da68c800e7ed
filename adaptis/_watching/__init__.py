"""A copy of the user's function that notes how near each of its comparisons came to the other outcome."""

from . import compiled_gaps  # noqa: F401 (it tells numba of the helpers)
