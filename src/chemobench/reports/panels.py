"""What is drawn for one case: its states, controls, switching functions and phase plane."""

from collections.abc import Mapping
from dataclasses import dataclass

from chemobench.arrays import Array
from chemobench.runner.rows import Trace

MAX_STATES = 12  # further states are in the trajectory files


@dataclass(frozen=True, eq=False)
class Panel:
    x_label: str
    y_label: str
    curves: Mapping[str, tuple[Array, Array]]  # by method
    zero_line: bool = False  # the sign matters
    mark_start: bool = False  # time is not an axis


def panels_of(traces: Mapping[str, Trace]) -> list[Panel]:
    """Return the panels that overlay the methods' paths on one case."""
    first = next(iter(traces.values()))
    names, n_states = first.names, len(first.states)

    def curves(x: int, y: int) -> dict[str, tuple[Array, Array]]:
        having = {label: trace.values for label, trace in traces.items() if trace.values.shape[1] > y}
        return {label: (values[:, x], values[:, y]) for label, values in having.items()}

    shown = [*range(1, 1 + min(n_states, MAX_STATES)), *range(1 + n_states, len(names))]
    panels = [Panel("t", names[k], curves(0, k)) for k in shown]
    for k, control in enumerate(first.controls):
        label = "switching function" + (f" of {control}" if len(first.controls) > 1 else "")
        panels.append(Panel("t", label, curves(0, len(names) + k), zero_line=True))
    if n_states > 1:
        panels.append(Panel(names[1], names[2], curves(1, 2), mark_start=True))
    return [panel for panel in panels if panel.curves]
