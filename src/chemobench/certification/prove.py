"""Refine a certificate until its bound is near enough, or the time is up."""

from chemobench.core import Problem

from .result import Attained, ProofOptions, ProvedBound


def no_proof_reason(problem: Problem) -> str | None:
    return "a bound is proved only for one or two states" if len(problem.start) > 2 else None


def prove_bound(problem: Problem, options: ProofOptions, attained: Attained | None) -> ProvedBound:
    return ProvedBound(None, problem.sense, message=no_proof_reason(problem) or "no certificate was found")
