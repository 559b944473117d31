"""What an error in the model costs each method."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from pydantic import Field

from chemobench.core import Method, ProblemSpec
from chemobench.errors import InputError
from chemobench.inputs import Count, Inputs, Seed
from chemobench.reports import uncertainty as shown
from chemobench.reports.tables.table import Table
from chemobench.runner.suite.cases import accepting_methods
from chemobench.runner.uncertainty.losses import OPTIMISERS, Losses, measure_losses
from chemobench.runner.uncertainty.perturbation import Errors, draw_reactors

from .arguments import Methods, ProblemLike, methods_of, problems_of

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

MAX_SAMPLES = 100_000


class Sampling(Inputs):
    samples: Count = Field(le=MAX_SAMPLES)
    seed: Seed


@dataclass(frozen=True, repr=False)
class Uncertainty:
    """The `losses` of each method's nominal control on the drawn reactors, as tables and a figure.

    >>> reactor = chemobench.problem("biogas", growth="s/(7 + s)", s_in=10, d_max=0.7, x0=3, s0=2, horizon=2.5)
    >>> quantiles = chemobench.uncertainty(reactor, "hjb-fixed-point", {"s_in": 0.5}, samples=2).summary
    """

    losses: Losses

    @property
    def summary(self) -> "pd.DataFrame":
        """A row for each method, with the spread of its loss."""
        return _frame(shown.summary_table([self.losses]))

    @property
    def draws(self) -> "pd.DataFrame":
        """A row for each reactor and method, with the drawn numbers."""
        return _frame(shown.draws_table([self.losses]))

    @property
    def notes(self) -> list[str]:
        """What was drawn, where the optima come from, and what was missed or left out."""
        return list(shown.notes(self.losses))

    def plot(self, path: str | Path | None = None) -> "Figure":
        """Draw the losses. Given a `path`, also save the figure."""
        from chemobench.reports.figures import style

        figure = shown.loss_figure(self.losses)
        if path is not None:
            style.save(figure, path)
        return figure

    def __repr__(self) -> str:
        return "\n".join([self.summary.to_string(index=False), *self.notes])


def uncertainty(
    problem: ProblemLike,
    methods: Methods | None = None,
    errors: Errors | None = None,
    *,
    samples: int = 50,
    seed: int = 0,
    optimum: Methods | None = None,
) -> Uncertainty:
    """Replay each method's control on perturbed reactors, and measure its loss against each one's own optimum.

    Args:
        problem, methods: one case with keys to perturb, and the methods, in the forms that `compare` takes.
        errors: a standard deviation for each uncertain key, absolute or in percent; or, for a growth law, its fit.
            "growth" stands for all of its named parameters.
        samples, seed: how many reactors to draw, and the seed of the draws.
        optimum: methods, of which the first that succeeds on a reactor gives its optimum.

    >>> reactor = chemobench.problem("biogas", growth="s/(7 + s)", s_in=10, d_max=0.7, x0=3, s0=2, horizon=2.5)
    >>> study = chemobench.uncertainty(reactor, "hjb-fixed-point", {"x0": "10%", "s_in": 0.5}, samples=2)
    """
    Sampling(samples=samples, seed=seed)
    if not isinstance(errors, Mapping | None):
        raise InputError(f'errors must name their keys, as in {{"growth": "10%"}}, not {errors!r:.60}')
    if len(subjects := problems_of(problem)) != 1:
        raise InputError(f"uncertainty takes one case, not {len(subjects)}; call it for each")
    (subject,) = subjects
    spec = subject.case.spec() if subject.case else problem
    if not isinstance(spec, ProblemSpec):
        raise InputError("the problem needs keys to perturb; pass chemobench.problem(name, ...) or a table of keys")
    chosen = {each.label: each.method for each in subject.default_methods()} if methods is None else by_label(methods)
    chosen = chosen or by_label(
        [each.name for each in accepting_methods(subject.problem).accepting]
    )  # for an empty list
    optimisers = by_label(optimum or OPTIMISERS)
    reactors = draw_reactors(spec, errors or {}, int(samples), int(seed), subject.case)
    return Uncertainty(measure_losses(subject.label, reactors, chosen, optimisers))


def by_label(methods: Methods) -> dict[str, Method]:
    return {each.label: each.method for each in methods_of(methods)}


def _frame(table: Table) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame([list(row) for row in table.rows], columns=list(table.header))
