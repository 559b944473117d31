"""Proved bounds on the optimum, and the check of their certificates."""

from os import PathLike
from pathlib import Path

from chemobench.certification import ProofOptions, ProvedBound
from chemobench.checker import Certificate, check
from chemobench.errors import InputError
from chemobench.runner.proof_job import certify_problem

from .arguments import ProblemLike, problems_of

__all__ = ["certify", "check_certificate"]


def certify(problem: ProblemLike, gap: float = 1e-4, time_limit: float = 50) -> ProvedBound:
    """Prove a bound on the optimum over all measurable controls. If there is none, the result's message says why.

    Args:
        problem: one problem, as `solve` takes it.
        gap: the relative distance between the bound and a refereed control at which the proof stops.
        time_limit: the wall seconds after which the best bound so far is returned.

    >>> reactor = chemobench.problem("biogas", growth="s/(7 + s)", s_in=10, d_max=0.7, x0=3, s0=2, horizon=2.5)
    >>> proved = chemobench.certify(reactor, gap=0.1)
    >>> proved.attained <= proved.bound <= 1.12 * proved.attained
    True
    """
    options, cases = ProofOptions(gap=gap, time_limit=time_limit), problems_of(problem)
    if len(cases) != 1:
        raise InputError(f"certify takes one case, not {len(cases)}; use compare with certify=True")
    return certify_problem(cases[0].problem, options)


def check_certificate(certificate_or_path: Certificate | str | PathLike[str]) -> float:
    """Prove a bound again from `certificate_or_path` alone, and return it.

    Raises `NotProved` if the bound does not follow, and `InputError` for a file that is not a certificate.

    >>> reactor = chemobench.problem("biogas", growth="s/(7 + s)", s_in=10, d_max=0.7, x0=3, s0=2, horizon=2.5)
    >>> proved = chemobench.certify(reactor, gap=0.1)
    >>> proved.certificate.save("reactor.npz")
    >>> chemobench.check_certificate("reactor.npz") == proved.bound
    True
    """
    if isinstance(certificate_or_path, Certificate):
        return check(certificate_or_path)
    if isinstance(certificate_or_path, str | PathLike):
        return check(Certificate.load(Path(certificate_or_path)))
    raise InputError(
        f"{certificate_or_path!r:.60} is not a certificate; pass the path of one, or the `.certificate` of a result "
        "of `certify` that has a bound"
    )
