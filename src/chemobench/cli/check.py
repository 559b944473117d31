"""chemobench check"""

from pathlib import Path
from typing import Annotated

import typer

from chemobench.errors import InputError

from .options import Plugins


def check(
    methods: Annotated[
        list[str] | None, typer.Argument(metavar="[METHOD]...", help="By default, those of the plug-in files.")
    ] = None,
    plugin: Plugins = None,
    suite: Annotated[
        Path | None, typer.Option(metavar="SUITE.toml", help="Use these cases instead of each problem's example.")
    ] = None,
) -> None:
    """Check a method's conformance to the plug-in contract."""
    from chemobench.api import check_method, method
    from chemobench.core import Method
    from chemobench.runner.run import load_plugins

    defined = [each.name for file in load_plugins(plugin) for each in file.load() if issubclass(each, Method)]
    if not (chosen := [method(name) for name in methods or defined]):
        raise InputError("there is no method to check; name one, or give its file with --plugin FILE.py")
    passed = True
    for each in chosen:
        conformance = check_method(each, suite)
        print(conformance, flush=True)
        passed &= conformance.passed
    raise typer.Exit(0 if passed else 1)
