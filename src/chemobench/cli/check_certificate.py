"""The command that runs the checker alone."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit


def check_certificate(
    files: Annotated[list[Path], Argument(metavar="FILE...", help="Certificates, such as DIR/certificates/*.npz.")],
) -> None:
    """Prove the bound of each certificate again, from that file alone.

    Exit status: 0 if every bound is proved, 1 if any is not, 2 if a file is not a certificate.
    """
    raise Exit(max(_checked(file) for file in files))


def _checked(file: Path) -> int:
    from chemobench.checker import Certificate, NotProved, check
    from chemobench.errors import InputError
    from chemobench.reports.formatting import one_line

    try:
        bound = check(certificate := Certificate.load(file))
    except InputError as error:
        print(one_line(f"error: {error}"), file=sys.stderr)
        return 2
    except NotProved as error:
        print(one_line(f"{file}: NOT PROVED: {error}"), flush=True)
        return 1
    side = "most" if certificate.sense == "maximize" else "least"
    print(one_line(f"{file}: proved: the optimum is at {side} {float(bound)!r}"), flush=True)
    model, n = certificate.model, len(certificate.model.rates)
    states, controls = ", ".join(map(str, model.names[1 : 1 + n])), ", ".join(map(str, model.names[1 + n :]))
    print(one_line(f"its model has the states {states} and the controls {controls}"), file=sys.stderr)
    return 0
