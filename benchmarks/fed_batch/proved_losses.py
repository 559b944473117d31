"""What a proved bound on the least time says of the counterexample's three strategies."""

import math

import pandas as pd

from chemobench.reports.formatting import RoundedDown, RoundedUp
from chemobench.reports.study import Workspace

CASE = "small-inoculum"  # of optima.toml: the start of the counterexample
GAP = 1e-4  # a twentieth of what the two-peak strategy saves
BOTH = "singular-feedback"
STRATEGIES = {"first-peak": "first peak", "second-peak": "second peak", BOTH: "second, then first"}
FORM = ".5f"


def report(workspace: Workspace, rows: pd.DataFrame) -> None:
    own = rows[rows["case"] == CASE].set_index("method")
    times, bound = own["objective"][list(STRATEGIES)].to_dict(), float(own["bound"][BOTH])
    if math.isnan(bound) or any(map(math.isnan, times.values())):
        reason = own["bound_message"][BOTH] if math.isnan(bound) else "a strategy has no refereed time"
        workspace.note(f"Nothing is proved of the counterexample: {reason}.")
        return
    # The least time lies between the bound and the best of the times.
    least = {method: time - min(times.values()) for method, time in times.items()}
    most = {method: time - bound for method, time in times.items()}
    lines = [
        (name, times[method], float(_down(least[method])), float(_up(most[method])))
        for method, name in STRATEGIES.items()
    ]
    single = min(loss for method, loss in least.items() if method != BOTH)
    caption = f"From the counterexample's start, it is proved that no control takes less than {_down(bound)}. "
    caption += f"So the two-peak strategy loses at most {_up(most[BOTH])} on the optimum"
    if most[BOTH] < single:
        caption += f", and is nearer to it than either single peak can be: they lose at least {_down(single)}."
    else:
        caption += f". That is no less than the {_down(single)} which a single peak is known to lose."
    table = pd.DataFrame(lines, columns=["strategy", "time", "loses at least", "loses at most"])
    workspace.table("proved-losses", table, caption, {"loses at least": FORM, "loses at most": FORM})


def _up(value: float) -> str:
    return format(RoundedUp(value), FORM)


def _down(value: float) -> str:
    return format(RoundedDown(value), FORM)
