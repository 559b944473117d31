"""Solve rows in other processes, on this machine or on a cluster."""

from .pool import Engine, LocalEngine

EARLY_WORKERS = 4  # started before it is known whether there is work for them


def open_engine(jobs: int, timeout: float | None = None, scheduler: str | None = None) -> Engine:
    """Connect to a cluster, or start the first local workers, so that their imports overlap with the caller's."""
    if scheduler is not None:
        from .cluster import ClusterEngine

        return ClusterEngine(scheduler, timeout)
    return LocalEngine(jobs, timeout, start_now=EARLY_WORKERS)
