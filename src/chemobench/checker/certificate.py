"""A certificate, and its file."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, Self


@dataclass(frozen=True, eq=False)
class Certificate:
    """A model, a function W, and the `bound` that they prove.

    >>> Certificate(1.0, "maximize").bound
    1.0
    """

    bound: float
    sense: Literal["maximize", "minimize"]

    def to_bytes(self) -> bytes:
        return json.dumps([self.bound, self.sense]).encode()

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        return cls(*json.loads(data))

    def save(self, path: str | Path) -> None:
        Path(path).write_bytes(self.to_bytes())

    @classmethod
    def load(cls, path: str | Path) -> Self:
        return cls.from_bytes(Path(path).read_bytes())
