"""Methods propose, the referee scores."""

from .verdict import MAX_VIOLATION, Status, Verdict, judge

__all__ = ["MAX_VIOLATION", "Status", "Verdict", "judge"]
