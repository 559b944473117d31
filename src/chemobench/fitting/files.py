"""From a file of measurements to a growth law, for the command line, suites and Python."""

import logging
import math
import os
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

from chemobench.errors import InputError, did_you_mean

from .fits import Fit, Fits, fit_laws
from .measurements import read_measurements
from .series import Choices
from .sheets import read_bytes

_SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".dat", ".prn", ".xlsx", ".xlsm", ".xls", ".ods")
_log = logging.getLogger("chemobench.fitting")


def fit(data: Path | str, law: str | None = None, **choices: Any) -> Fits:
    """Fit one law, or all that the file supports. `choices` are the fields of `Choices`."""
    path = Path(data)
    try:
        return _fit_contents(read_bytes(path), law, Choices(**choices))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def fit_growth(
    table: Mapping[str, Any], base_folder: Path | str = ".", s_max: float | None = None, quiet: bool = False
) -> Fit:
    """Return the fit that a suite's `growth = { data = ..., law = ... }` asks for, and log how it was made, once."""
    keys = ("data", "law", *Choices.model_fields)
    for key in table:
        if key not in keys:
            raise InputError(f"unknown key '{key}' beside 'data'; {did_you_mean(key, keys)}")
    choices = dict(table)
    data, law = choices.pop("data", None), choices.pop("law", None)
    if not isinstance(data, str | Path) or not isinstance(law, str | None):
        raise InputError("'data' and 'law' must be text, as in { data = \"rates.csv\", law = \"monod\" }")
    fits = fit(Path(base_folder) / os.path.expanduser(data), law, **choices)
    reach = math.inf if s_max is None else s_max
    best = fits.best(reach)
    verb = "Fitted" if law else "No law was named, so chose the best usable one by AICc,"
    account = [f"{data}: {verb} {best.name}: {best.law}.", *fits.measurements.notes, *fits.remarks(reach)]
    if not quiet:
        _say_once("\n  ".join(account))
    return best


def resolve_growth(
    table: Mapping[str, Any], base_folder: Path | str = ".", s_max: float | None = None
) -> dict[str, Any]:
    """Return a plain growth table for one that names a data file. `s_max` is the most substrate that it will meet."""
    return fit_growth(table, base_folder, s_max).table


def names_data_file(text: str) -> bool:
    """Whether the text names a file of measurements, not a formula."""
    return text.lower().endswith(_SUFFIXES) or os.path.isfile(text)


@lru_cache(maxsize=32)
def _fit_contents(raw: bytes, law: str | None, choices: Choices) -> Fits:
    return fit_laws(read_measurements(raw, choices), law)


@lru_cache(maxsize=256)
def _say_once(message: str) -> None:
    _log.warning("%s", message)
