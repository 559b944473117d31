"""Integration of a stiff flow by SciPy's LSODA, with the options, the events and the result of `integrate`."""

import warnings

import numpy as np

from chemobench.arrays import Array
from chemobench.compile.tape import Tape

from .events import NO_EVENT, start_levels
from .integrate import Integration, Options, Termination
from .settings import STIFF
from .tableau import LOBATTO


def is_stiff(jacobian: Tape, t: float, y: Array, step: float) -> bool:
    """Whether a mode that has decayed is what keeps an explicit step this short."""
    matrix = jacobian(t, y).reshape(len(y), -1)
    return bool(np.isfinite(matrix).all() and -np.linalg.eigvals(matrix).real.min() * step > STIFF.stability_limit)


def integrate_stiff(flow: Tape, jacobian: Tape, y: Array, t: float, end: float, options: Options) -> Integration:
    """Move y forwards in place. It needs a record, and takes no stops.

    The solver's own time starts at zero, so that a fast transient is resolved late in a long horizon too.
    """
    from scipy.integrate import LSODA
    from scipy.optimize import brentq

    n, (functions, signs), record = len(y), options.events, options.record
    tolerance = max(options.tolerance / 4, STIFF.min_tolerance)  # the errors of its many steps add up
    solver = LSODA(
        lambda since, y: flow(t + since, y)[:n],
        0.0,
        y.copy(),
        end - t,
        first_step=min(options.first_step, end - t),
        rtol=tolerance,
        atol=tolerance * options.floors,
        jac=lambda since, y: jacobian(t + since, y).reshape(n, n).T,
    )
    levels = start_levels(functions, signs, t, y)

    def margins(*since: float) -> Array:
        return signs * functions.map(np.column_stack([np.add(t, since), dense(since).T]))[:, : len(signs)] - levels

    def crossing(i: int, a: float, b: float) -> float:
        return brentq(lambda since: margins(since)[0, i], a, b, xtol=1e-300, disp=False) if margins(a)[0, i] > 0 else a

    termination, event, steps, reached = Termination.OUT_OF_STEPS, NO_EVENT, 0, 0.0
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):  # a failure is reported by the caller
        while termination == Termination.OUT_OF_STEPS and steps < options.max_steps:
            solver.step()
            if solver.status == "failed" or not (solver.t > reached and np.isfinite(solver.y).all()):
                termination = Termination.BROKE_DOWN
                break
            dense, before, reached = solver.dense_output(), reached, solver.t
            termination = Termination.REACHED_END if solver.status == "finished" else termination
            since = before + (reached - before) * LOBATTO
            if len(signs) and (crossed := margins(*since[1:]) < 0).any():
                k = int(crossed.any(axis=1).argmax())
                reached, event = min((crossing(i, *since[k : k + 2]), i) for i in np.flatnonzero(crossed[k]).tolist())
                termination, since = Termination.EVENT, before + (reached - before) * LOBATTO
            record[steps, :, 0], record[steps, :, 1 : 1 + n] = t + since, dense(since).T
            steps += 1
    if steps:
        samples = record[:steps].reshape(-1, record.shape[-1])
        samples[-1, 0] = end if termination == Termination.REACHED_END else samples[-1, 0]
        samples[:, 1 + n :] = flow.map(samples[:, : 1 + n])[:, n:]
        t, y[:] = float(samples[-1, 0]), samples[-1, 1 : 1 + n]
    return Integration(termination, event, t, options.first_step, steps)
