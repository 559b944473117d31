"""The public name of `digester.equilibria`."""

from .digester.equilibria import *  # noqa: F403
