"""What an error in the model costs each method."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from pydantic import Field

from chemobench.core import Method, ProblemSpec
from chemobench.errors import InputError
from chemobench.inputs import Count, Inputs, Seed
from chemobench.reports import losses as shown
from chemobench.reports.tables import Table
from chemobench.runner.entrants import willing_entrants
from chemobench.runner.losses import OPTIMISERS, Losses, measure_losses
from chemobench.runner.perturbation import Errors, draw_reactors

from .arguments import Methods, ProblemLike, solvers_of, subjects_of

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

MAX_SAMPLES = 100_000


class Sampling(Inputs):
    samples: Count = Field(le=MAX_SAMPLES)
    seed: Seed


@dataclass(frozen=True, repr=False)
class Uncertainty:
    """The losses of each method's nominal control on the drawn reactors."""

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
        """Draw the losses. Given a path, also save the figure."""
        from chemobench.reports import style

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

    `errors` maps keys to standard deviations, as in `{"growth": "10%", "s_in": 0.5}`, or a law's key to its fit.
    The first method of `optimum` that succeeds on a reactor gives its optimum.
    """
    Sampling(samples=samples, seed=seed)
    if not isinstance(errors, Mapping | None):
        raise InputError(f'errors must name their keys, as in {{"growth": "10%"}}, not {errors!r:.60}')
    if len(subjects := subjects_of(problem)) != 1:
        raise InputError(f"uncertainty takes one case, not {len(subjects)}; call it for each")
    (subject,) = subjects
    spec = subject.case.spec() if subject.case else problem
    if not isinstance(spec, ProblemSpec):
        raise InputError("the problem needs keys to perturb; pass chemobench.problem(name, ...) or a table of keys")
    entered = {solver.label: solver.method for solver in subject.solvers} if methods is None else by_label(methods)
    entered = entered or by_label([each.name for each in willing_entrants(subject.problem)[0]])
    optimisers = by_label(optimum or OPTIMISERS)
    reactors = draw_reactors(spec, errors or {}, int(samples), int(seed), subject.case)
    return Uncertainty(measure_losses(subject.name, reactors, entered, optimisers))


def by_label(methods: Methods) -> dict[str, Method]:
    return {solver.label: solver.method for solver in solvers_of(methods)}


def _frame(table: Table) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame([list(row) for row in table.rows], columns=list(table.header))
