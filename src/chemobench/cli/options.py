"""The options that several commands share."""

import math
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, BadParameter, Option

from chemobench.errors import located

MAX_JOBS = 1024


def _positive(value: float | None) -> float | None:
    if value is not None and not 0 < value < math.inf:
        raise BadParameter(f"must be a positive, finite number, not {value}")
    return value


def positive_option(name: str, metavar: str, text: str) -> object:
    return Option(name, metavar=metavar, callback=_positive, help=text)


Out = Annotated[Path | None, Option("--out", "-o", metavar="DIR", help="The output folder; by default, one in out/.")]
Jobs = Annotated[int, Option("--jobs", "-j", metavar="N", min=1, max=MAX_JOBS, help="Worker processes.")]
Timeout = Annotated[float | None, positive_option("--timeout", "SECONDS", "End a solve that takes longer than this.")]
Repeats = Annotated[
    int | None, Option("--repeats", metavar="N", min=1, max=10_000, help="Time each solve N times, for the median.")
]
Fresh = Annotated[bool, Option("--fresh", help="Solve every row again, even if it is stored.")]
Certify = Annotated[bool, Option("--certify", help="Prove a bound on the optimum of each case.")]
CertifyGap = Annotated[
    float | None, positive_option("--certify-gap", "GAP", "Certify, and stop at this relative gap; by default 1e-4.")
]
CertifyTime = Annotated[
    float | None, positive_option("--certify-time", "SECONDS", "Certify, for at most this long a case; by default 50.")
]
Report = Annotated[bool, Option("--report/--no-report", help="Whether to write report.html and the figures.")]
Plugins = Annotated[
    list[Path] | None, Option("--plugin", metavar="FILE.py", help="Load the methods and problems of a Python file.")
]
Methods = Annotated[
    list[str] | None,
    Option("--method", "-m", metavar="NAME", help="A method, or a table with options; by default, all that apply."),
]
Cases = Annotated[
    list[str] | None,
    Option("--case", metavar="PATTERN", help="Only the cases of this name, or of a pattern as 'fed*'."),
]
Tags = Annotated[
    list[str] | None,
    Option(
        "--tag", metavar="TAG", help="Only the cases with this tag. Repeat it to ask for both; A,B asks for either."
    ),
]
Growth = Annotated[
    str | None,
    Option("--growth", metavar="FORMULA", help="A formula in s and x, a growth law's name, or a file of rates."),
]
Assignments = Annotated[
    list[str] | None, Option("--set", metavar="KEY=VALUE", help="A key of the problem, such as x0=3 or growth.K=7.1.")
]
Law = Annotated[str | None, Option("--law", metavar="NAME", help="The growth law to fit to a file of rates.")]
Series = Annotated[str | None, Option("--series", metavar="NAME", help="One of the series in a file of rates.")]
More = Annotated[list[str] | None, Argument(hidden=True, metavar="[VALUE]...")]


def read_methods(texts: Methods) -> list[Any]:
    """Read the values of --method: names, which commas may join, and tables."""
    from chemobench.runner.suite.toml_file import parse_toml

    methods = []
    with located("--method"):
        for text in (text.strip() for text in texts or ()):
            is_table = text.startswith("{")
            methods += [parse_toml(f"value = {text}")["value"]] if is_table else [*map(str.strip, text.split(","))]
    return methods


def settings_and_methods(settings: Assignments, methods: Methods, more: More) -> tuple[list[str], list[str]]:
    """Sort the further values that followed one --set or --method."""
    assignments = [word for word in more or () if "=" in word and not word.startswith("{")]
    names = [word for word in more or () if word not in assignments]
    return [*(settings or ()), *assignments], [*(methods or ()), *names]
