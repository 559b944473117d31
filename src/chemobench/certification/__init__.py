"""Find a certificate that bounds a problem's optimum. `checker` proves it; of this, only the model is trusted."""

from .prove import prove_bound
from .result import Attained, ProofOptions, ProvedBound
from .statements import no_proof_reason

__all__ = ["Attained", "ProofOptions", "ProvedBound", "no_proof_reason", "prove_bound"]
