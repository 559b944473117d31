"""A refereed benchmark suite for the optimal control of bioreactors.

    import chemobench

    reactor = chemobench.problem("biogas", growth="1.2*s/(7.1 + s)", s_in=10, d_max=0.7, x0=3, s0=2, horizon=2.5)
    chemobench.solve(reactor, "pmp-shooting").plot("path.png")
    chemobench.compare([reactor], ["hjb-fixed-point", "casadi-collocation"])

Each name is imported when it is first used, so that the command line starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .api import Result, check_method, compare, method, problem, run, solve
    from .api.uncertain import Uncertainty, uncertainty
    from .core import (
        Average,
        Chain,
        Controller,
        Discounted,
        Equations,
        Feedback,
        FirstEntry,
        Fixed,
        Free,
        Method,
        OpenLoop,
        Phase,
        Problem,
        ProblemSpec,
        Sampled,
        Solution,
        SwitchingLaw,
        System,
    )
    from .errors import Infeasible, InputError, SolveError, Unsupported
    from .fitting import fit
    from .growth import Growth, GrowthLaw
    from .inputs import Count, NonNegative, Number, Positive, Seed
    from .plugins import register
    from .referee import judge

    __version__: str

__all__ = [
    "Average",
    "Chain",
    "Controller",
    "Count",
    "Discounted",
    "Equations",
    "Feedback",
    "FirstEntry",
    "Fixed",
    "Free",
    "Growth",
    "GrowthLaw",
    "Infeasible",
    "InputError",
    "Method",
    "NonNegative",
    "Number",
    "OpenLoop",
    "Phase",
    "Positive",
    "Problem",
    "ProblemSpec",
    "Result",
    "Sampled",
    "Seed",
    "Solution",
    "SolveError",
    "SwitchingLaw",
    "System",
    "Uncertainty",
    "Unsupported",
    "check_method",
    "compare",
    "fit",
    "judge",
    "method",
    "problem",
    "register",
    "run",
    "solve",
    "uncertainty",
]
_HOMES = {  # every other name is in `core`
    "api": ("Result", "check_method", "compare", "method", "problem", "run", "solve"),
    "api.uncertain": ("Uncertainty", "uncertainty"),
    "errors": ("Infeasible", "InputError", "SolveError", "Unsupported"),
    "fitting": ("fit",),
    "growth": ("Growth", "GrowthLaw"),
    "inputs": ("Count", "NonNegative", "Number", "Positive", "Seed"),
    "plugins": ("register",),
    "referee": ("judge",),
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version(__name__)
    if name not in __all__:
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    home = next((module for module, names in _HOMES.items() if name in names), "core")
    return getattr(import_module(f"{__name__}.{home}"), name)


def __dir__() -> list[str]:
    return __all__
