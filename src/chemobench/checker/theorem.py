"""The conditions under which a certificate proves its bound."""

from .certificate import Certificate


class NotProved(Exception):
    """A certificate does not prove the bound that it states. The message says which condition fails."""


def check(certificate: Certificate) -> float:
    raise NotProved("the certificate has no function W")
