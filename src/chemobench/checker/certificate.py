"""What a certificate holds, and its file: a NumPy archive of arrays, with the model as JSON."""

import io
import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Literal, NamedTuple, Self

import numpy as np

from chemobench.arrays import Array
from chemobench.errors import InputError, located

from .formulas import Step
from .spline import Spline

FORMAT = 1
Pairs = tuple[tuple[float, float], ...]


@dataclass(frozen=True)
class Model:
    """Maximise the integral of `running`, plus `terminal` at a final time from `earliest` to `latest`.

    Each formula is a place in `steps`, whose variables are t, then the states, then the controls. `constraints` are at
    most zero at all times, `target` at the end, and `at_start` at time zero. `start` has each state's least and
    greatest value then. A path counts only if every step is defined along it, or has a factor of zero.
    """

    names: tuple[str, ...]
    steps: tuple[Step, ...]
    rates: tuple[int, ...]
    running: int
    terminal: int
    constraints: tuple[int, ...]
    target: tuple[int, ...]
    start: tuple[tuple[int, int], ...]
    state_bounds: Pairs
    control_bounds: Pairs
    earliest: float
    latest: float
    at_start: tuple[int, ...] = ()


class Wall(NamedTuple):
    """A face of the box that the knots span: the state's index, and -1 for its lower end or 1 for its upper."""

    state: int
    side: int


@dataclass(frozen=True, eq=False)
class Supersolution:
    """A function `w`, with the ceilings that it is said to keep.

    W is at most `start` at the start. What a path earns at its end is at most W plus `end`. The residual
    W_t + W_x f + L is at most `residuals[k]` between the knots k and k + 1 of the time.
    """

    w: Spline
    start: float
    end: float
    residuals: Array

    @property
    def ceilings(self) -> Array:
        """(3, cells of the time): those of the start, of the end and of the residual."""
        return np.array(np.broadcast_arrays(self.start, self.end, self.residuals))


@dataclass(frozen=True, eq=False, repr=False)
class Certificate:
    """All that is needed to prove a `bound` on the optimum of a `model` again. `check_certificate` does so.

    `value` bounds the objective. Paths may leave its box only through the walls in `exits`, and a `barrier` shows that
    none does. Where the `sense` is "minimize", the model maximises minus the objective.

    >>> Certificate.from_bytes(b"no archive")
    Traceback (most recent call last):
    chemobench.errors.InputError: this is no certificate, or it is damaged; make one with --certify
    """

    bound: float
    sense: Literal["maximize", "minimize"]
    model: Model
    value: Supersolution
    exits: tuple[Wall, ...] = ()
    barrier: Supersolution | None = None

    def __repr__(self) -> str:
        return f"<Certificate that the optimum is at {'most' if self.sense == 'maximize' else 'least'} {self.bound!r}>"

    def to_bytes(self) -> bytes:
        """Return the content of the certificate's file."""
        head = {"format": FORMAT, "bound": self.bound, "sense": self.sense, "exits": self.exits}
        arrays: dict[str, Any] = {
            "head": np.frombuffer(json.dumps(head | {"model": asdict(self.model)}).encode(), "u1")
        }
        for name, each in {"value": self.value, "barrier": self.barrier}.items():
            if each:
                arrays |= {f"{name}.knots.{axis}": knots for axis, knots in enumerate(each.w.knots)}
                arrays[f"{name}.coefficients"] = each.w.coefficients
                arrays[f"{name}.ceilings"] = np.array([each.start, each.end, *each.residuals])
        np.savez_compressed(file := io.BytesIO(), **arrays)
        return file.getvalue()

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """Read the `data` of a file, or raise `InputError`. This checks no proof."""
        try:
            with np.load(io.BytesIO(data), allow_pickle=False) as archive:
                arrays = dict(archive)
            head = json.loads(arrays["head"].tobytes())
            if (version := head["format"]) == FORMAT:
                model = Model(**{key: _tuples(value) for key, value in head["model"].items()})
                barrier = _supersolution(arrays, "barrier") if "barrier.ceilings" in arrays else None
                exits = tuple(Wall(*wall) for wall in head["exits"])
                return cls(float(head["bound"]), head["sense"], model, _supersolution(arrays, "value"), exits, barrier)
        except Exception:  # a damaged archive can fail in any way
            raise InputError("this is no certificate, or it is damaged; make one with --certify") from None
        raise InputError(f"the certificate has format {version}, and this version reads {FORMAT}; upgrade chemobench")

    def save(self, path: str | Path) -> None:
        """Write the certificate to the file `path`."""
        Path(path).write_bytes(self.to_bytes())

    @classmethod
    def load(cls, path: str | Path) -> Self:
        """Read the file `path`, or raise `InputError`. This checks no proof."""
        with located(str(path)):
            try:
                return cls.from_bytes(Path(path).read_bytes())
            except OSError as error:
                raise InputError(f"cannot read it ({error.strerror}); give the path of a certificate") from None


def _tuples(value: Any) -> Any:
    return tuple(map(_tuples, value)) if isinstance(value, list) else value


def _supersolution(arrays: dict[str, Array], name: str) -> Supersolution:
    coefficients, (start, end, *residuals) = arrays[f"{name}.coefficients"], arrays[f"{name}.ceilings"].tolist()
    knots = tuple(arrays[f"{name}.knots.{axis}"] for axis in range(coefficients.ndim))
    return Supersolution(Spline(knots, coefficients), start, end, np.array(residuals))
