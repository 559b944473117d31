"""Check a certificate: prove its bound from the certificate alone, with NumPy and outward rounding."""

from .branch_and_bound import NotProved
from .certificate import Certificate
from .theorem import check

__all__ = ["Certificate", "NotProved", "check"]
