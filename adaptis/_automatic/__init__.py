"""The automatic choice: the kinds of proposal that it tries, in `candidates`, and the families that only it uses."""

from . import binned, bursts, marginals, one_large, regimes, tilts  # a saved tuning can name any of their classes

__all__ = ["binned", "bursts", "marginals", "one_large", "regimes", "tilts"]
