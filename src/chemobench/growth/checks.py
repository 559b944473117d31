"""Refuse a law that no method can work with, and say where it goes wrong."""

from functools import lru_cache

import numpy as np

from chemobench.errors import InputError

from .law import GrowthLaw


@lru_cache(maxsize=1024)
def check_law(law: GrowthLaw, s_max: float, x_max: float, key: str = "growth") -> None:
    """Raise `InputError` if the law is undefined or negative for 0 < s <= s_max and 0 < x <= x_max."""
    s = np.linspace(0, s_max, 501)[1:, None]
    x = np.linspace(0, x_max, 9)[None, 1:] if law.density_dependent else np.full((1, 1), x_max)
    rate = law(s, x)
    for fault, found in (("undefined", ~np.isfinite(rate)), ("negative", rate < 0)):
        if found.any():
            raise InputError(f"key '{key}': the law {law} is {fault} at s = {s[np.argwhere(found)[0, 0], 0]:.6g}")
