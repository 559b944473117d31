"""The named growth laws, and every form in which a user may give one."""

import math
from collections.abc import Mapping
from contextlib import suppress
from numbers import Real
from typing import Annotated, Any

from pydantic import PlainValidator

from chemobench.errors import InputError, did_you_mean

from .formula import NAME, names_in
from .law import GrowthLaw, Kinetics, sum_of_laws

LAWS = {
    "monod": Kinetics("mu_max*s/(K + s)", ("mu_max", "K")),
    "haldane": Kinetics("mu_max*s/(K + s + s^2/Ki)", ("mu_max", "K", "Ki")),
    "contois": Kinetics("mu_max*s/(K*x + s)", ("mu_max", "K")),
    "moser": Kinetics("mu_max*s^n/(K + s^n)", ("mu_max", "K", "n")),
    "tessier": Kinetics("mu_max*(1 - exp(-s/K))", ("mu_max", "K")),
    "aiba": Kinetics("mu_max*s/(K + s)*exp(-s/Ki)", ("mu_max", "K", "Ki")),
    "luong": Kinetics("mu_max*s/(K + s)*(1 - s/Sm)^n", ("mu_max", "K", "Sm", "n")),
}
_SUM = 'write a sum as a list of laws, as in [{ law = "monod", mu_max = 1, K = 2 }, "0.1*s"]'


def named_law(law: str, /, **parameters: object) -> GrowthLaw:
    """Return the growth `law` of that name in `LAWS`, with its positive `parameters`, or raise `InputError`.

    >>> monod = named_law("monod", mu_max=1.2, K=7.1)
    """
    name = law.lower()
    if name not in LAWS:
        if all(term.strip() in LAWS for term in name.split("+")):
            raise InputError(f"unknown law '{law}'; {_SUM}")
        remedy = "give a formula under the key 'formula'" if set(law) & set("*/(") else did_you_mean(law, LAWS)
        raise InputError(f"unknown law '{law}'; {remedy}")
    kinetics = LAWS[name]
    for key in parameters:
        if key not in kinetics.parameters:
            raise InputError(f"{name} has no parameter '{key}'; {did_you_mean(key, kinetics.parameters)}")
    for key in kinetics.parameters:
        if key not in parameters:
            raise InputError(f"parameter '{key}' is missing; {name} is {kinetics.formula}")
        if _number(key, parameters[key]) <= 0:
            raise InputError(f"parameter '{key}' must be positive, not {parameters[key]}")
    return GrowthLaw(kinetics, tuple(_number(key, parameters[key]) for key in kinetics.parameters), name)


def as_growth(given: object) -> GrowthLaw:
    """Return the growth law that is `given` as a formula, a table, a list of terms or a Python function.

    >>> total = as_growth([{"law": "monod", "mu_max": 1.2, "K": 7.1}, "0.1*s"])
    """
    if isinstance(given, GrowthLaw):
        return given
    if isinstance(given, str):
        if kinetics := LAWS.get(given.strip().lower()):
            numbers = ", ".join(f"{key} = ..." for key in kinetics.parameters)
            raise InputError(f'{given} needs its parameters: {{ law = "{given}", {numbers} }}')
        return GrowthLaw(Kinetics(given))
    if isinstance(given, Mapping):
        return _from_table(dict(given))
    if isinstance(given, list | tuple) and given:
        return sum_of_laws([as_growth(term) for term in given])
    if callable(given):
        return GrowthLaw.from_function(given)
    raise InputError(f'must be a formula such as "1.2*s/(7.1 + s)" or a table with `law`, not {given!r}')


Growth = Annotated[GrowthLaw, PlainValidator(as_growth)]


def _from_table(table: dict[str, Any]) -> GrowthLaw:
    if "data" in table:
        raise InputError("measurements must be fitted first; give chemobench.fitting.resolve_growth(table) instead")
    if isinstance(table.get("parameters"), Mapping):  # as `fit --json` gives them
        numbers = table.pop("parameters")
        for key in sorted(numbers.keys() & table.keys()):
            raise InputError(f"'{key}' is given both in 'parameters' and beside it; remove one of the two")
        table |= numbers
    if "law" in table:
        return named_law(str(table.pop("law")), **table)
    if "formula" not in table:
        if any(isinstance(value, list | tuple) for value in table.values()):
            raise InputError(_SUM)
        texts = [key for key, value in table.items() if isinstance(value, str)]
        remedy = f" ('{texts[0]}': {did_you_mean(texts[0], ['law', 'formula', 'data'])})" if texts else ""
        raise InputError(f"the table needs one of the keys 'law', 'formula' or 'data'{remedy}")
    formula = str(table.pop("formula"))
    for key in table:
        if key in ("s", "x") or not NAME.fullmatch(key):
            raise InputError(f"'{key}' cannot name a parameter; choose another name")
    law = GrowthLaw(Kinetics(formula, tuple(table)), tuple(_number(key, value) for key, value in table.items()))
    for key in sorted(table.keys() - names_in(formula)):
        raise InputError(f"the formula does not use the parameter '{key}'; remove it")
    return law


def _number(key: str, value: object) -> float:
    with suppress(OverflowError):
        if isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value):
            return float(value)
    raise InputError(f"parameter '{key}' must be a finite number, not {str(value)[:40]!r}")
