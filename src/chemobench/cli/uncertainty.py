"""chemobench uncertainty"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from chemobench.errors import InputError, located

from .options import Assignments, Growth, Law, Methods, More, Out, Plugins, Series, settings_and_methods

_ERROR = "A standard deviation, such as growth=10%, growth.K=20% or s_in=0.5. A fitted law needs none."


def uncertainty(
    problem: Annotated[str, Argument(metavar="PROBLEM", help="A problem's name, or a suite file.")],
    more: More = None,
    growth: Growth = None,
    law: Law = None,
    series: Series = None,
    settings: Assignments = None,
    methods: Methods = None,
    errors: Annotated[list[str] | None, Option("--error", metavar="KEY=SIZE", help=_ERROR)] = None,
    samples: Annotated[int, Option(metavar="N", help="How many reactors to draw.")] = 50,
    seed: Annotated[int, Option(metavar="N", help="The seed of the draws.")] = 0,
    optimum: Annotated[
        list[str] | None, Option(metavar="NAME", help="The method that finds each reactor's own optimum.")
    ] = None,
    out: Out = None,
    plugin: Plugins = None,
) -> None:
    """Show what an error in the model costs each method.

    Each control is designed for the nominal reactor, replayed on perturbed ones, and scored against their own optima.
    """
    from chemobench.api.uncertain import Sampling, by_label
    from chemobench.plugins import load_plugins
    from chemobench.reports import console
    from chemobench.reports.formatting import file_name
    from chemobench.reports.uncertainty import notes, save_losses, summary_table
    from chemobench.runner.store.folder import exclusive
    from chemobench.runner.suite.reader import read_suite
    from chemobench.runner.uncertainty.losses import OPTIMISERS, measure_losses
    from chemobench.runner.uncertainty.perturbation import draw_reactors

    from .one_case import one_case_suite

    load_plugins(plugin)
    Sampling(samples=samples, seed=seed)
    if errors and settings_and_methods(None, None, more)[0]:
        raise InputError("a further KEY=VALUE could belong to --set or to --error; put its own flag before each")
    stated, optimisers = dict(map(_stated_error, errors or ())), by_label(optimum or OPTIMISERS)
    if not problem.endswith(".toml"):
        suite = one_case_suite(problem, growth, law, series, *settings_and_methods(settings, methods, more))
    elif any((growth, law, series, settings, methods, more)):
        flags = "--growth, --law, --series, --set and --method"
        raise InputError(f"{problem} sets its own keys and methods; leave out {flags}")
    else:
        suite = read_suite(problem)
    work = []
    for case in suite.cases:
        with located(f"{suite.path.name}: case '{case.name}'" if suite.path else case.name):
            reactors = draw_reactors(case.spec(), stated, samples, seed, case)
        work.append((case.name, reactors, {entry.label: entry.method() for entry in case.entries}))
    folder = out or Path("out", file_name(f"uncertainty-{suite.name}"))
    with exclusive(folder):
        cases = [measure_losses(*each, optimisers, console.track) for each in work]
        save_losses(cases, folder)
    console.show(summary_table(cases))
    for measured in cases:
        for note in notes(measured):
            console.say(f"{measured.case}: {note}")
    console.say(f"wrote the tables and figures to {folder}")
    raise Exit(0 if all(measured.acceptable for measured in cases) else 1)


def _stated_error(text: str) -> tuple[str, str]:
    """A size alone is that of the growth law."""
    key, _, size = text.rpartition("=")
    return key.strip() or "growth", size
