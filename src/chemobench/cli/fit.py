"""`chemobench fit`: growth laws from measured rates."""

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

if TYPE_CHECKING:
    from chemobench.fitting import Fits

_COLUMN = "Give its heading, letter or number."
_DEFAULT_OUT = Path("out/fit")


def fit(
    data: Annotated[Path, Argument(help="A table of substrate and growth rate: CSV, TSV, space-separated or xlsx.")],
    law: Annotated[str | None, Option(help="Fit only this law.", metavar="NAME")] = None,
    as_json: Annotated[bool, Option("--json", help="Print JSON, and draw no figure unless --out is given.")] = False,
    out: Annotated[Path | None, Option(help=f"The figure's folder, by default {_DEFAULT_OUT}.", metavar="DIR")] = None,
    series: Annotated[str | None, Option(help="One of several series: its title or number, or 'all'.")] = None,
    substrate: Annotated[str | None, Option(help=f"The column of substrate. {_COLUMN}")] = None,
    rate: Annotated[str | None, Option(help=f"The column of growth rates. {_COLUMN}")] = None,
    biomass: Annotated[str | None, Option(help="The column of biomass, which Contois needs.")] = None,
    deviation: Annotated[str | None, Option(help="Weight the fit by this column of standard deviations.")] = None,
    sheet: Annotated[str | None, Option(help="The name or number of a workbook's sheet.")] = None,
    decimal: Annotated[str | None, Option(help="The decimal mark, '.' or ',', where 1,500 is ambiguous.")] = None,
    encoding: Annotated[str | None, Option(help="The encoding of a text file, such as cp1251.")] = None,
) -> None:
    """Fit growth laws to measured rates, and rank them."""
    from chemobench import fitting
    from chemobench.reports import growth_fits

    columns = {"substrate": substrate, "rate": rate, "biomass": biomass, "deviation": deviation}
    fits = fitting.fit(data, law, series=series, sheet=sheet, decimal=decimal, encoding=encoding, **columns)
    status = _save_figure(fits, out, f"{data.stem}.png") if out or not as_json else 0
    if as_json:
        print(*fits.measurements.notes, *fits.remarks(), sep="\n", file=sys.stderr)
        print(json.dumps(growth_fits.as_json(fits), indent=2))
    else:
        encoding = sys.stdout.encoding or "utf-8"
        print(growth_fits.as_text(fits).encode(encoding, "backslashreplace").decode(encoding))
    raise Exit(status)


def _save_figure(fits: "Fits", out: Path | None, name: str) -> int:
    """Return the exit status. On a full disk, the fits are still worth printing."""
    from chemobench.errors import InputError
    from chemobench.reports.figures import style
    from chemobench.reports.growth_fits import as_figure
    from chemobench.runner.store.folder import is_full

    path = (out or _DEFAULT_OUT) / name
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        style.save(as_figure(fits), path)
    except OSError as error:
        fault = f"cannot write the figure {path} ({error.strerror})"
        if is_full(error):
            print(f"error: {fault}; make room, or name another folder with --out", file=sys.stderr)
            return 1
        close = "close any program that has it open, or " if isinstance(error, PermissionError) else ""
        message = f"{fault}; {close}name another folder with --out"
        if out:  # nobody asked for the default folder, so it is no bad input
            raise InputError(message) from None
    else:
        message = f"Drew the fits in {path}"
    print(message, file=sys.stderr)
    return 0
