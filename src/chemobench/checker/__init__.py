"""Check a certificate: prove its bound from the certificate alone, with NumPy and outward rounding."""

from .certificate import Certificate
from .theorem import NotProved, check

__all__ = ["Certificate", "NotProved", "check"]
