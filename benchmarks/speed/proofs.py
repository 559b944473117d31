"""python -m chemobench.benchmarks.speed.proofs SUITE.toml ...: what a proved bound costs as its gap shrinks."""

import argparse
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from statistics import median

from chemobench.certification import ProofOptions
from chemobench.errors import InputError
from chemobench.reports.console import say, show
from chemobench.reports.tables.table import Cell, Table
from chemobench.runner.proof_job import certify_problem
from chemobench.runner.rows import grouped
from chemobench.runner.suite.cases import Case
from chemobench.runner.suite.selection import Selection
from chemobench.runner.suite.sources import read_suites

GAPS = (1e-3, 1e-4, 1e-5, 1e-6)
HEADER = ("problem", "wanted gap", "cases", "reached", "widest gap", "median seconds", "most seconds", "most MB")


def main(arguments: Sequence[str]) -> int:
    parser = argparse.ArgumentParser("python -m chemobench.benchmarks.speed.proofs", description=__doc__)
    parser.add_argument("suites", nargs="+", metavar="SUITE")
    parser.add_argument("--case", nargs="+", default=(), metavar="PATTERN", help="only the cases with such names")
    parser.add_argument("--gaps", nargs="+", type=float, default=GAPS, metavar="GAP")
    parser.add_argument("--limit", type=float, default=ProofOptions().time_limit, metavar="SECONDS")
    parser.add_argument("--out", type=Path, default=Path("out/proofs"), metavar="DIR")
    options = parser.parse_args(arguments)
    try:
        cases = read_suites(options.suites, Selection(options.case), need_methods=False).cases
        lines = list(_lines(cases, [ProofOptions(gap=gap, time_limit=options.limit) for gap in options.gaps]))
    except InputError as error:
        say(f"error: {error}")
        return 2
    caption = (
        f"Proofs with a limit of {options.limit:g} s, one after another. The seconds are wall-clock time, with the "
        "guiding solve and the final check. The memory is the most that the process has held up to then."
    )
    formats = {"wanted gap": ".0e", "widest gap": ".1e", "median seconds": ".1f", "most seconds": ".1f"}
    table = Table("proof-costs", caption, HEADER, lines, formats)
    table.save(options.out)
    show(table)
    return 0


def _lines(cases: Sequence[Case], wanted: Sequence[ProofOptions]) -> Iterator[list[Cell]]:
    for options in wanted:
        for problem, own in grouped(cases, lambda case: case.problem).items():
            found = []
            for case in own:
                found.append(proved := certify_problem(case.spec().build(), options))
                say(f"{case.name}, {proved.seconds:.1f} s: {proved}")
            gaps, seconds = [each.gap for each in found if each.gap is not None], [each.seconds for each in found]
            counts = len(own), sum(gap <= options.gap for gap in gaps)
            yield [problem, options.gap, *counts, max(gaps, default=None), median(seconds), max(seconds), _megabytes()]


def _megabytes() -> int | None:
    if sys.platform == "win32":
        return None
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // (2**20 if sys.platform == "darwin" else 2**10)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
