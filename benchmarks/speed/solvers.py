"""The solvers, and the environments that the peers are installed in."""

import os
import sys
from dataclasses import dataclass
from pathlib import Path

from chemobench.ocp.ipopt import CAUTIOUS, FROM_GUESS, Options
from chemobench.reports.console import say

from .processes import run_command

INSTALL_SECONDS = 900
PEER_TOLERANCE = 1e-10  # a peer solves once, where we solve again from each answer with a tighter tolerance
# These suit our scaled unknowns and our retries. A peer has neither: they would not speed it up, and could stop it.
WITHHELD = ("nlp_scaling_method", "bound_mult_init_method", "acceptable_iter", "max_iter")


@dataclass(frozen=True)
class Peer:
    name: str
    script: str  # a module of `peers`
    sizes: tuple[int, ...]  # of its meshes, from coarse to fine
    unit: str
    package: tuple[str, str] | None = None  # name and version; the baseline needs only what chemobench does
    refuses: tuple[str, ...] = ()  # how the names begin of the options that its Ipopt cannot take

    @property
    def ipopt(self) -> Options:
        """The options that all our own solves have in common, and a tight tolerance."""
        common = {name: value for name, value in FROM_GUESS.items() if CAUTIOUS.get(name) == value}
        given = {name: value for name, value in common.items() if not name.startswith((*WITHHELD, *self.refuses))}
        return given | {"tol": PEER_TOLERANCE}

    def python(self, environments: Path) -> Path:
        if self.package is None:
            return Path(sys.executable)
        return environments.absolute() / self.name / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


BASELINE = Peer("baseline", "with_casadi", (12, 50, 200, 800), "intervals")
BASELINE_INTERVALS = 200  # the mesh that every ratio is measured against
PEERS = (
    BASELINE,
    Peer("yapss", "with_yapss", (2, 10, 25), "segments", ("yapss", "0.2.3")),
    # Its Ipopt has MA57 and no MUMPS. It gets its options through an option file, in a new folder of its own.
    Peer("gekko", "with_gekko", (12, 50, 200), "intervals", ("gekko", "1.3.3"), ("mumps_", "option_file_name")),
    Peer("rockit", "with_rockit", (12, 50, 200), "intervals", ("rockit-meco", "0.6.7")),
)
_GENERAL = ("pmp-shooting", "casadi-collocation", "pyomo-collocation", "smoothing", "hjb-grid")
OURS = {"biogas": ("hjb-fixed-point", *_GENERAL), "fed-batch": ("singular-feedback", *_GENERAL)}


def install(peer: Peer, environments: Path) -> str:
    """Give a peer an environment of its own, unless it has one. Return the reason if that fails."""
    if peer.package is None:
        return ""
    python, (package, version) = peer.python(environments), peer.package
    check = f"import importlib.metadata as m; assert m.version({package!r}) == {version!r}"
    if python.exists() and not run_command([python, "-c", check], INSTALL_SECONDS).fault:
        return ""
    say(f"installing {package} {version} in {environments / peer.name}")
    for command in (
        [sys.executable, "-m", "venv", str(environments / peer.name)],
        [str(python), "-m", "pip", "install", "--quiet", "--disable-pip-version-check", f"{package}=={version}"],
    ):
        if fault := run_command(command, INSTALL_SECONDS).fault:
            return f"{package} {version} did not install ({fault})"
    return ""
