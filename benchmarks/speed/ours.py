"""The process in which one of our methods is timed, as the runner times it."""

import sys
from collections.abc import Mapping
from time import process_time
from typing import Any

from chemobench import plugins
from chemobench.runner.attempt import attempt

from .peers.harness import Record, serve


def main() -> None:
    kind = plugins.load("method", sys.argv.pop(1))

    def measure(case: Mapping[str, Any], options: Mapping[str, Any]) -> Record:
        began = process_time()
        problem = plugins.load("problem", case["problem"])(**case["keys"]).build()
        checking_s = process_time() - began
        tried = attempt(problem, kind(**options))
        if tried.solution is None or tried.setup_s is None:
            return {"status": tried.verdict.status, "message": tried.message}
        times = {"setup_s": checking_s + tried.setup_s, "solve_s": tried.solve_s}
        scores = {"objective": tried.verdict.objective, "claimed": tried.solution.claimed}
        return {"status": tried.verdict.status, "message": tried.message, **times, **scores}

    serve(measure)


if __name__ == "__main__":
    main()
