"""The outcome of checking one of a paper's assumptions."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Assumption:
    paper: str  # its authors
    name: str  # as the paper calls it
    holds: bool
    detail: str  # what it asks and, where it fails, the place or the figure

    def __str__(self) -> str:
        return f"{self.paper}, {self.name} {'holds' if self.holds else 'fails'}: {self.detail}"
