"""Replace `{ data = "rates.csv" }` in a case's keys with the law fitted to that file."""

from collections.abc import Mapping
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any, get_args

from chemobench.core import ProblemSpec
from chemobench.growth import GrowthLaw

from .suite import located


class DataFiles:
    """Fits each table once, however many cases share it."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._fits: dict[str, tuple[dict[str, Any], tuple[Path, str]]] = {}

    def resolve(
        self, problem: type[ProblemSpec], keys: Mapping[str, Any]
    ) -> tuple[Mapping[str, Any], tuple[tuple[Path, str], ...]]:
        """Return the keys with fitted laws, and each file that was used with the digest of its contents."""
        files: list[tuple[Path, str]] = []
        s_max = keys["s_in"] if isinstance(keys.get("s_in"), int | float) else None

        def fitted(key: str, given: Any) -> Any:
            if isinstance(given, list | tuple):
                return [fitted(key, term) for term in given]
            if not isinstance(given, Mapping) or "data" not in given:
                return given
            with located(f"key '{key}'"):
                law, file = self._fit(given, s_max)
            files.append(file)
            return law

        laws = {key: fitted(key, keys[key]) for key in growth_keys(problem) if key in keys}
        return ({**keys, **laws} if files else keys), tuple(files)

    def _fit(self, table: Mapping[str, Any], s_max: float | None) -> tuple[dict[str, Any], tuple[Path, str]]:
        if (question := repr((table, s_max))) not in self._fits:
            from chemobench.fitting import resolve_growth

            law = resolve_growth(table, self._folder, s_max)
            path = (self._folder / Path(table["data"]).expanduser()).resolve()
            self._fits[question] = law, (path, sha256(path.read_bytes()).hexdigest())
        return self._fits[question]


@cache
def growth_keys(problem: type[ProblemSpec]) -> tuple[str, ...]:
    """Return the keys of a problem that take a growth law."""

    def takes_law(annotation: object) -> bool:
        return annotation is GrowthLaw or any(map(takes_law, get_args(annotation)))

    return tuple(field.alias or name for name, field in problem.model_fields.items() if takes_law(field.annotation))
