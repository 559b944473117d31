"""A suite of one case, from the words of a command line."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from chemobench import plugins
from chemobench.core import ProblemSpec
from chemobench.errors import InputError
from chemobench.fitting import names_data_file
from chemobench.growth import LAWS
from chemobench.reports.console import say
from chemobench.reports.contents import as_keys
from chemobench.runner.entrants import willing_entrants
from chemobench.runner.provenance import plain_data
from chemobench.runner.suite import Suite, located
from chemobench.runner.suite_file import parse_suite
from chemobench.runner.sweep import with_value
from chemobench.runner.toml_file import parse_toml


def one_case_suite(problem: str, growth: str | None, settings: Sequence[str], methods: Sequence[str]) -> Suite:
    if problem.endswith(".toml"):
        raise InputError(f"{problem} is a suite file, not a problem; use `chemobench run {problem}`")
    given = [_assignment(text) for text in settings]
    if growth is not None:
        given.insert(0, ("growth", _growth(growth, has_parts=any(key.startswith("growth.") for key, _ in given))))
    assumed = _assumed(plugins.load("problem", problem), [key for key, _ in given])
    keys = dict(assumed)
    for key, value in given:
        keys = with_value(keys, key, value)
    if methods:
        keys["methods"] = [method for text in methods for method in _methods(text)]
    suite = parse_suite({"case": [{"name": problem, "problem": problem, **keys}]}, problem, need_methods=False)
    if assumed:
        as_used = {key: keys[key] for key in assumed}
        say(f"assuming {as_keys(plain_data(as_used))}; change any with --set KEY=VALUE")
    return suite if suite.cases[0].entrants else _with_willing_methods(suite)


def _assumed(kind: type[ProblemSpec], given: Sequence[str]) -> dict[str, Any]:
    """Return the example's values for the keys that the user gave neither whole nor by an alternative."""
    covered = set(given)
    for group in getattr(kind, "alternatives", ()):
        covered |= set(group) if covered & set(group) else set()
    return {key: value for key, value in kind.example.items() if key not in covered}


def _with_willing_methods(suite: Suite) -> Suite:
    entrants, reasons = willing_entrants(suite.cases[0].spec().build())
    if not entrants:
        raise InputError("no method takes this problem:\n" + "\n".join(f"  {n}: {why}" for n, why in reasons.items()))
    if reasons:
        say(f"leaving out the methods that decline it (name one with --method to see why): {', '.join(reasons)}")
    return replace(suite, cases=tuple(replace(case, entrants=entrants) for case in suite.cases))


def _assignment(text: str) -> tuple[str, Any]:
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals and value):
        raise InputError(f"--set {text}: write it as KEY=VALUE, as in --set x0=3")
    with located(f"--set {key}"):
        if key == "growth":
            return key, _growth(value, has_parts=False)
        return key, _value(value)


def _value(text: str) -> Any:
    """Read a TOML value. A shell eats quotes, so bare words are text; `.5` and `5.` are numbers, unlike in TOML."""
    try:
        return parse_toml(f"value = {text}")["value"]
    except InputError:
        if text.startswith(("{", "[")):
            raise
    with suppress(ValueError):
        return float(text)
    return text


def _growth(text: str, has_parts: bool) -> str | Mapping[str, Any]:
    if text.lstrip().startswith(("{", "[", '"', "'")):
        with located("--growth"):
            table: Mapping[str, Any] = _value(text.strip())
            return table
    if text.strip().lower() in LAWS:
        return {"law": text.strip()}
    if names_data_file(text):
        return {"data": text}
    return {"formula": text} if has_parts else text


def _methods(text: str) -> list[Any]:
    with located("--method"):
        return [_value(text.strip())] if text.lstrip().startswith("{") else [name.strip() for name in text.split(",")]
