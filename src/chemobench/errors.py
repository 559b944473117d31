"""The ways in which a request or a solve can end badly."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """The user's input is wrong. The message names the key and the remedy; the command line exits 2."""


class Unsupported(Exception):
    """A method finds, part-way, that the problem is outside its scope. The row is `unsupported`."""


class Infeasible(Exception):
    """A method shows that its control, or any control, misses the target. The row is `infeasible`."""


class SolveError(Exception):
    """A computation did not succeed. The message says why and what to try. The row is `failed`."""


def did_you_mean(word: str, choices: Iterable[str]) -> str:
    """Return the remedy for an unknown word: the nearest choice if one is near, else all of them."""
    by_folded = {choice.casefold(): choice for choice in choices}
    likeness = 0.5 if len(word) <= 3 else 0.6  # one slip is half of a short word
    if near := get_close_matches(word.casefold(), by_folded, n=1, cutoff=likeness):
        return f"did you mean '{by_folded[near[0]]}'?"
    return f"choose from {', '.join(by_folded.values())}" if by_folded else "none is expected here"
