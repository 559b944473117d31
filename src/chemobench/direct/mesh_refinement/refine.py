"""The refinement loop: from a solution on the coarse mesh to one with free switching times and smooth controls."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from chemobench.arrays import Array, Indices
from chemobench.direct.settings import MESH, REFINEMENT, STRUCTURE
from chemobench.direct.switching_structure import arcs_to_follow
from chemobench.direct.transcription.mesh import Mesh
from chemobench.direct.transcription.nlp import Effort
from chemobench.direct.transcription.solution import NlpSolution
from chemobench.direct.warm_start import warm_start
from chemobench.errors import SolveError
from chemobench.ocp.arcs import Structure, detect_arcs
from chemobench.ocp.scaling import Scaling
from chemobench.simulation.forcing import forcing_of
from chemobench.simulation.replay import replay

from .arc_corrections import simpler_structure, with_missing_arcs, with_outer_arcs
from .error_estimates import bound_violations, control_losses, hull_losses, integration_errors


@dataclass(frozen=True, eq=False)
class Refined:
    """A solution, and what a simulation of its control has shown."""

    path: NlpSolution
    merit: float  # in the simulation, with the sign that makes more better
    violation: float
    bound_violations: Array  # of the states, on each interval
    structure: Structure
    converged: bool = False

    @property
    def feasible(self) -> bool:
        return self.violation <= 4 * REFINEMENT.feasible

    def __lt__(self, other: "Refined") -> bool:
        """A feasible solution beats any other."""
        if self.feasible and other.feasible:
            return self.merit < other.merit
        return self.violation > other.violation


class MeshRefinement:
    """`run` returns the first solution that meets the tolerance, or the best that the effort allows."""

    def __init__(self, coarse: NlpSolution, effort: Effort) -> None:
        self.coarse, self.effort, self.tolerance, self.rounds = coarse, effort, effort.tolerance, effort.refinements
        self.min_size = REFINEMENT.min_size * coarse.scaling.size
        self.allowed_error = min(self.tolerance, REFINEMENT.feasible / 4)
        anchors = len(forcing_of(coarse.problem).anchors)
        self.max_intervals = REFINEMENT.max_intervals + REFINEMENT.intervals_per_anchor * anchors
        self.work_left = REFINEMENT.work * self.rounds * self.max_intervals / REFINEMENT.max_intervals
        self.seen: list[Refined] = []

    def run(self) -> Refined:
        """Solve on the arcs that the coarse mesh shows. If they prove wrong, read them again from a finer one."""
        with suppress(SolveError):  # the rounds are used up, or even a coarse mesh fails
            while True:
                overstated = self._resolve_dynamics()
                with suppress(SolveError):
                    found = self._follow_arcs()
                    if found.merit >= self.coarse.merit - overstated:
                        return found
                self.seen.append(_simulated(self.coarse))
                self._split_coarse(np.full(len(self.coarse.mesh), 2))
        return max([*self.seen, _simulated(self.coarse)])

    def _solve(self, mesh: Mesh, guess: NlpSolution) -> NlpSolution:
        phases_in_a_span = len(mesh.phase_lengths) / len(mesh.spans)
        size = mesh.times.size * len(guess.problem.start) * (1 + phases_in_a_span / REFINEMENT.dense_phases)
        costly = REFINEMENT.usual_iterations * size > self.work_left and any(each.feasible for each in self.seen)
        if costly or self.rounds <= 0 or len(mesh) > self.max_intervals:
            raise SolveError("refinement has reached its limit")
        self.rounds -= 1
        nlp = self.effort.transcribe(Scaling(guess.problem, max(guess.size, self.min_size), guess), mesh)
        try:
            return self.effort.solve(nlp, warm_start(guess, mesh) if mesh.fine else guess)
        finally:
            self.work_left -= nlp.iterations * size

    def _split_coarse(self, pieces: Indices) -> None:
        mesh = self.coarse.mesh
        finer = Mesh.coarse(mesh.split(pieces), mesh.kinds.shape[1], mesh.breaks[list(mesh.anchored)])
        self.coarse = self._solve(finer, self.coarse)

    def _resolve_dynamics(self) -> float:
        """Refine the coarse mesh until it follows the dynamics. Return how much its objective may be overstated."""
        while (errors := integration_errors(self.coarse)).max() > REFINEMENT.resolved:
            self._split_coarse(_pieces(3 * errors / REFINEMENT.resolved, order=3))
        return float(10 * (errors.sum() + self.tolerance) * max(self.coarse.size, self.min_size))

    def _follow_arcs(self) -> Refined:
        path, before, stalls, self.radius = self.coarse, -math.inf, 0, REFINEMENT.trust_radius
        structure, breaks = arcs_to_follow(path), np.append(path.mesh.breaks[:-1:2], path.duration)
        while True:
            mesh, path = self._solve_on_arcs(structure, breaks, path)
            self.seen.append(found := _simulated(path))
            structure, tolerance = found.structure, self._relative_tolerance(path)
            pieces, losses = self._inaccurate_pieces(found), control_losses(path)
            own = losses.sum(axis=(1, 2)) + hull_losses(path)
            stalls = stalls + 1 if abs(path.merit - before) <= tolerance * path.scaling.size else 0
            small = own.sum() <= tolerance and not _at_trust_radius(mesh, path)
            settled = (stalls or small) and _same_arcs(mesh, structure)
            if pieces is None and (settled or stalls >= REFINEMENT.patience):
                self.seen.append(replace(found, converged=True))
                return self._prune(self._try_outer_arcs(self.seen[-1]))
            pieces = np.ones(len(mesh), dtype=np.int64) if pieces is None else pieces
            if not stalls:
                threshold = max(tolerance / len(own), REFINEMENT.worst * own.max())
                pieces = np.maximum(pieces, np.where(own > threshold, _pieces(own * len(own) / tolerance, order=8), 1))
                structure = with_missing_arcs(path, structure, losses, max(tolerance / 4, threshold))
            breaks, before = path.mesh.split(pieces), path.merit

    def _solve_on_arcs(self, structure: Structure, breaks: Array, guess: NlpSolution) -> tuple[Mesh, NlpSolution]:
        """Solve in a trust region for the switches. Where the objective hardly depends on one, Ipopt wanders off."""
        while True:
            mesh = Mesh.on_arcs(guess.problem, structure, breaks, self.radius * guess.duration)
            try:
                path = self._solve(mesh, guess)
            except SolveError:
                if self.radius <= REFINEMENT.min_trust_radius or len(mesh.phase_lengths) == 1:
                    raise
                self.radius /= 8
            else:
                self.radius *= 3 if _at_trust_radius(mesh, path) else 1
                return mesh, path

    def _relative_tolerance(self, path: NlpSolution) -> float:
        constrained = path.bound_distance.min() <= MESH.contact
        tolerance = max(self.tolerance, REFINEMENT.constrained * constrained)
        uncancelled = min(max(abs(path.merit) / path.scaling.size, REFINEMENT.cancelled), 1.0)
        return float(max(tolerance * uncancelled, REFINEMENT.noise))

    def _inaccurate_pieces(self, found: Refined) -> Indices | None:
        """Return into how many pieces to cut each interval, or None if the simulation bears the solution out."""
        path, errors, violations = found.path, integration_errors(found.path), found.bound_violations
        worst = errors.max()
        misstated = abs(found.merit - path.merit) > self.tolerance * path.scaling.size and worst > REFINEMENT.noise
        if (
            found.violation <= REFINEMENT.feasible
            and not misstated
            and worst**2 <= REFINEMENT.harmless * self.tolerance
        ):
            return None
        if worst <= self.allowed_error and (misstated or found.violation > violations.max()):
            self.allowed_error = max(worst / 10, REFINEMENT.noise)  # small errors have added up
        inaccurate = np.where(errors > self.allowed_error, _pieces(3 * errors / self.allowed_error, order=6), 1)
        return np.maximum(_pieces(violations / REFINEMENT.feasible, order=3), inaccurate)

    def _on_other_arcs(self, best: Refined, arcs: Structure, gain: float) -> Refined | None:
        """Return the solution on other arcs, if it is feasible and gains so many times the tolerance."""
        path = best.path
        with suppress(SolveError):
            mesh = Mesh.on_arcs(path.problem, arcs, path.mesh.breaks, REFINEMENT.trust_radius * path.duration)
            found = _simulated(self._solve(mesh, path))
            wanted = best.merit + gain * self._relative_tolerance(path) * path.scaling.size
            if found.violation <= REFINEMENT.feasible and found.merit >= wanted:
                return replace(found, converged=True)
        return None

    def _try_outer_arcs(self, best: Refined) -> Refined:
        for side in (0, 1):
            if (more := with_outer_arcs(best.path, best.structure, side)) != best.structure:
                best = self._on_other_arcs(best, more, 0.5) or best
        return best

    def _prune(self, best: Refined) -> Refined:
        """Drop the arcs that only make up for the mesh: without them the objective is as good."""
        negligible, spared = 30 * self._relative_tolerance(best.path), 0
        for _ in range(STRUCTURE.prunings):
            if not (simpler := simpler_structure(best.path, best.structure, negligible, spared)):
                break
            found = self._on_other_arcs(best, simpler, -0.5)
            if found and sum(map(len, found.structure)) < sum(map(len, best.structure)):
                best = found
            else:
                spared += 1
        return best


def _simulated(path: NlpSolution) -> Refined:
    try:
        played = replay(path.problem, path.control)
    except SolveError:
        return Refined(path, -math.inf, math.inf, np.zeros(len(path.mesh)), arcs_to_follow(path))
    violations = bound_violations(path, played.trajectory)
    merit = path.merit if math.isnan(played.objective) else path.problem.sign * played.objective
    return Refined(path, merit, max(played.end_miss, float(violations.max())), violations, arcs_to_follow(path))


def _pieces(excess: Array, order: int) -> Indices:
    """Return how many pieces bring errors of this order, given as multiples of what is allowed, within bounds."""
    return np.asarray(np.clip(np.ceil(excess ** (1 / order)), 1, 4), dtype=np.int64)


def _same_arcs(mesh: Mesh, structure: Structure) -> bool:
    """Whether the solver has kept the arcs that it was given."""
    given = [[arc.kind for arc in detect_arcs(mesh.breaks, kinds)] for kinds in mesh.kinds.T]
    return given == [[arc.kind for arc in arcs] for arcs in structure]


def _at_trust_radius(mesh: Mesh, path: NlpSolution) -> bool:
    """Whether a phase has changed by all that it was allowed to."""
    before, after = mesh.phase_lengths, path.mesh.phase_lengths
    limited = (after > 0.99 * MESH.max_stretch * before) | (np.abs(after - before) > 0.99 * mesh.trust_radius)
    return len(before) > 1 and bool(limited.any())
