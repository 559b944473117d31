"""python -m chemobench.benchmarks.stress"""

import argparse
import os
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

from chemobench.errors import InputError
from chemobench.reports.console import say, show
from chemobench.reports.run_and_report import run_and_report
from chemobench.runner.run import RunSettings, proof_options
from chemobench.runner.workers.pool import LocalEngine

from . import campaign, proofs
from .families import FAMILIES, PROVABLE

PROGRAM = "python -m chemobench.benchmarks.stress"


def main(arguments: Sequence[str]) -> int:
    """Return 1 if a row is silently short or passes a proved bound, and 2 for bad input. The same command resumes."""
    options = _parser().parse_args(arguments)
    try:
        families = list(dict.fromkeys(options.families or (PROVABLE if options.certify else FAMILIES)))
        suite = campaign.suite(families, options.seed, options.cases, options.starts, bool(options.certify))
        certify = proof_options(True, proofs.GAP, options.certify) if options.certify else None
        engine, settings = LocalEngine(options.jobs, options.timeout), RunSettings(options.timeout, certify=certify)
        rows = run_and_report(suite, options.out, engine, settings, report=False, quiet=True)
        judge = proofs if options.certify else campaign
        for table in judge.faults(rows), judge.summary(rows):
            table.save(options.out)
            if table.rows:
                show(table)
    except InputError as error:
        say(f"error: {error}")
        return 2
    except KeyboardInterrupt:
        return 130
    if options.certify:
        return int(any(map(proofs.is_wrong, rows)))
    return int(any(campaign.is_silent(row) for row in rows if row.heading.method in campaign.JUDGED))


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(PROGRAM, description="Try the general methods on seeded random problems.")
    add, families = parser.add_argument, tuple(FAMILIES | PROVABLE)
    add("--out", type=Path, default=Path("out/stress"), metavar="DIR", help="the output folder")
    add("--seed", type=_at_least(0), default=0, help="each seed gives other cases")
    add("--cases", type=_at_least(1), default=100, metavar="N", help="of each family")
    add("--families", nargs="+", choices=families, metavar="NAME", help=", ".join(families))
    add("--starts", type=_at_least(1), default=campaign.WIDE_STARTS, metavar="N", help="of the wide search")
    add("--jobs", type=_at_least(1), default=os.cpu_count() or 1, metavar="N", help="processes")
    add("--timeout", type=_at_least(1), default=60, metavar="SECONDS", help="for one row; a longer one has failed")
    add("--certify", type=_at_least(1), metavar="SECONDS", help="try the proved bounds, with this time for each")
    return parser


def _at_least(least: int) -> Callable[[str], int]:
    def whole_number(text: str) -> int:
        if int(text) < least:
            raise argparse.ArgumentTypeError(f"must be at least {least}")
        return int(text)

    return whole_number


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
