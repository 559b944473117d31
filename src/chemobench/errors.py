"""The ways in which a request or a solve can end badly."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class InputError(ValueError):
    """The user's input is wrong. The message names the key and the remedy; the command line exits 2.

    >>> error = InputError("key 's0': must be at most s_in = 10, not 12")
    """


class Unsupported(Exception):
    """A method finds, part-way, that the problem is outside its scope. The status is `unsupported`.

    >>> error = Unsupported("a bound on the states is active; try casadi-collocation")
    """


class Infeasible(Exception):
    """A method shows that its control, or any control, misses the target. The status is `infeasible`.

    >>> error = Infeasible("the pump cannot fill the tank in time")
    """


class SolveError(Exception):
    """A computation did not succeed. The message says why and what to try. The status is `failed`.

    >>> error = SolveError("no convergence in 50 iterations; raise max_iterations")
    """


def did_you_mean(word: str, choices: Iterable[str]) -> str:
    """Return the remedy for an unknown word: the nearest choice if one is near, else all of them."""
    by_folded = {choice.casefold(): choice for choice in choices}
    likeness = 0.5 if len(word) <= 3 else 0.6  # one slip is half of a short word
    if near := get_close_matches(word.casefold(), by_folded, n=1, cutoff=likeness):
        return f"did you mean '{by_folded[near[0]]}'?"
    return f"choose from {', '.join(by_folded.values())}" if by_folded else "none is expected here"


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put the place of a fault before its message."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def refuse_unknown(table: Iterable[str], known: list[str]) -> None:
    for key in table:
        if key not in known:
            raise InputError(f"unknown key '{key}'; {did_you_mean(str(key), known)}")


def shortened(text: str, width: int) -> str:
    return text if len(text) <= width else text[: width - 3] + "..."
