"""Which of the known methods take on a problem."""

from chemobench import plugins
from chemobench.core import Problem
from chemobench.errors import InputError

from .suite import Entrant


def willing_entrants(problem: Problem) -> tuple[tuple[Entrant, ...], dict[str, str]]:
    """Return the methods that accept the problem with their default options, and the reason of each other one."""
    willing, reasons = [], {}
    for name in plugins.names("method"):
        entrant = Entrant(name, name)
        try:
            reason = entrant.method().decline(problem)
        except InputError as error:  # it does not load, or one of its options has no default
            reason = str(error)
        except Exception:
            reason = None  # its row will show the fault
        if reason:
            reasons[name] = str(reason)
        else:
            willing.append(entrant)
    return tuple(willing), reasons
