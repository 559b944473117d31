"""A refereed benchmark suite for the optimal control of bioreactors.

    import chemobench

    reactor = chemobench.problem("biogas", growth="1.2*s/(7.1 + s)", s_in=10, d_max=0.7, x0=3, s0=2, horizon=2.5)
    chemobench.solve(reactor, "pmp-shooting").plot("path.png")
    chemobench.compare([reactor], ["hjb-fixed-point", "casadi-collocation"])

Each name is imported when it is first used, so that the command line starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

_HOMES = {
    "api": "Result check_method compare method problem run solve",
    "api.proofs": "certify check_certificate",
    "api.uncertain": "Uncertainty uncertainty",
    "certification": "ProvedBound",
    "checker": "Certificate NotProved",
    "core.conditions": "Choice Constraint Event Input",
    "core.control": "Chain Controller Feedback OpenLoop Phase Sampled SwitchingLaw",
    "core.method": "Method Solution",
    "core.problem": "Average Discounted FirstEntry Fixed Free Problem ProblemSpec",
    "core.system": "Equations System",
    "errors": "Infeasible InputError SolveError Unsupported",
    "fitting": "fit",
    "growth": "Growth GrowthLaw",
    "inputs": "Count NonNegative Number Positive Seed",
    "plugins": "register",
    "referee": "judge",
    "runner.suite.library": "LibraryProblem library",
}
_HOME_OF = {name: module for module, names in _HOMES.items() for name in names.split()}

if TYPE_CHECKING:  # type checkers and editors read the same modules
    from .api import *  # noqa: F403
    from .api.proofs import *  # noqa: F403
    from .api.uncertain import *  # noqa: F403
    from .certification import ProvedBound as ProvedBound
    from .checker import Certificate as Certificate
    from .checker import NotProved as NotProved
    from .core import *  # noqa: F403
    from .errors import *  # noqa: F403
    from .fitting import fit as fit
    from .growth import *  # noqa: F403
    from .inputs import *  # noqa: F403
    from .plugins import register as register
    from .referee import judge as judge
    from .runner.suite.library import LibraryProblem as LibraryProblem
    from .runner.suite.library import library as library

    __version__: str
else:
    __all__ = sorted(_HOME_OF)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version(__name__)
    if name not in _HOME_OF:
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    return getattr(import_module(f"{__name__}.{_HOME_OF[name]}"), name)


def __dir__() -> list[str]:
    return sorted(_HOME_OF)
