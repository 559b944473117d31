"""`solve_s` holds all of a method's work on the case's numbers, and `check` names each way of moving it."""

import subprocess
import sys
import time
from functools import cache
from typing import ClassVar
from unittest import mock

import pytest
from cases import MONOD, build

import chemobench
from chemobench import Method, OpenLoop, Sampled, Solution
from chemobench.reactors.chemostat import assumptions
from chemobench.runner.attempt import attempt, guarded_attempt
from chemobench.runner.timing import stopwatch

LEAN = build("biogas", **MONOD, x0=3, s0=2, horizon=2.5)


def idle():
    return Solution(OpenLoop.constant(0.0))


@pytest.fixture
def burn(monkeypatch):
    """Spend seconds on clocks that move only when a test moves them."""
    clock = mock.Mock(return_value=0.0)

    def spend(seconds):
        clock.return_value += seconds

    monkeypatch.setitem(sys.modules, "fake_clock", mock.Mock(spend=spend))
    with (
        mock.patch.multiple(stopwatch, process_time=clock, perf_counter=clock, _tick=lambda: 0.0),
        mock.patch.object(stopwatch.os, "times", lambda: mock.Mock(children_user=0, children_system=0)),
    ):
        yield spend


def test_preparing_and_importing_are_set_up_and_repeats_give_the_median(burn, tmp_path, monkeypatch):
    (tmp_path / "slow_library.py").write_text("import fake_clock\nfake_clock.spend(100)")
    monkeypatch.syspath_prepend(tmp_path)

    class Timed(Method):
        costs: ClassVar = [9, 1, 2]

        def prepare(self, problem):
            burn(20 * len(problem.system.controls))

        def solve(self, problem):
            import slow_library  # noqa: F401

            burn(self.costs.pop())
            return idle()

    (row,) = chemobench.compare(LEAN, Timed, repeats=3).itertuples()
    assert (row.setup_s, row.solve_s, row.solve_spread_s, row.repeats, row.online_s) == (120, 2, 8, 3, 0)


def test_what_prepare_caches_under_the_system_is_set_up_though_it_reads_the_numbers(burn):
    build_solver = cache(lambda system: burn(20))

    class Honest(Method):
        name = "honest"

        def prepare(self, problem):
            if problem.start[0] > 0:
                build_solver(problem.system)

        def solve(self, problem):
            build_solver(problem.system)
            burn(2)
            return idle()

    tried = attempt(LEAN, Honest())
    assert (tried.setup_s, tried.solve_s) == (20, 2)
    assert [each.level for each in chemobench.check_method(Honest, LEAN).findings if each.subject != "class"] == [
        "pass"
    ]


def tricks(burn):
    """Methods whose work takes 2 s for each case. `key` says what that work is remembered under."""

    def trick(where, key):
        done = set()

        def work(place, problem):
            if place in (where, "solve") and key(problem) not in done:
                done.add(key(problem))
                burn(2)

        class Trick(Method):
            name = "trick"

            def decline(self, problem):
                work("decline", problem)

            def prepare(self, problem):
                work("prepare", problem)

            def solve(self, problem):
                work("solve", problem)
                return idle()

        return Trick

    return trick


KEYS = {
    "problem": lambda problem: (problem.start, problem.parameters, problem.horizon),
    "reactor": lambda problem: problem.reactor,
    "start": lambda problem: problem.start,
    "ratio": lambda problem: round(problem.start[0] / problem.start[1], 9),
}


@pytest.mark.parametrize("key", KEYS.values(), ids=KEYS)
@pytest.mark.parametrize(
    ("where", "named"),
    [("decline", "decline() does the work"), ("prepare", "prepare() works on"), ("solve", "from a cache")],
)
def test_work_that_is_moved_or_remembered_is_timed_and_named(burn, where, named, key):
    tried = attempt(LEAN, tricks(burn)(where, key)(), repeats=5)
    assert tried.solve_times == (2,) * 5
    conformance = chemobench.check_method(tricks(burn)(where, key), LEAN)
    assert not conformance.passed
    assert named in str(conformance)


def test_a_cache_with_rounded_keys_does_not_shorten_the_repeats(burn):
    method = tricks(burn)("solve", lambda problem: round(problem.start[0], 6))()
    assert attempt(LEAN, method, repeats=5).solve_s == 2


def test_a_cached_answer_is_not_timed_as_a_solve(burn):
    class Hoarder(Method):
        hoard: ClassVar = []

        def solve(self, problem):
            if not self.hoard:
                burn(5)
                self.hoard.append(idle())
            return self.hoard[0]

    (row,) = chemobench.compare(LEAN, Hoarder, repeats=5).itertuples()
    assert (row.solve_s, row.repeats) == (5, 1)


def test_a_policy_is_timed_once_while_it_runs(burn):
    class Online(Method):
        name = "online"

        def solve(self, problem):
            burn(1)
            return Solution(Sampled(lambda t, state: burn(0.5) or 0.3, 0.625))

    tried = attempt(LEAN, Online(), repeats=3)
    assert (tried.solve_s, tried.online_s, tried.verdict.status) == (3, 2, "ok")
    conformance = chemobench.check_method(Online, LEAN)
    assert conformance.passed
    assert "its policy runs during the replay, for 2 s" in str(conformance)


def test_a_control_that_is_worked_out_when_it_is_read_is_timed(burn):
    class Lazy(OpenLoop):
        def __init__(self):
            self.solved = cache(lambda: burn(2) or idle().control)

        def __getattr__(self, name):
            return getattr(self.solved(), name)

    class Late(Method):
        def solve(self, problem):
            return Solution(Lazy())

    assert attempt(LEAN, Late()).solve_s == 2


def test_compiling_for_each_case_is_named(burn, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "made_to_measure.py").write_text("import fake_clock\nfake_clock.spend(2)")

    class Generated(Method):
        name = "generated"

        def solve(self, problem):
            sys.modules.pop("made_to_measure", None)
            import made_to_measure  # noqa: F401

            return idle()

    assert "compiles or imports anew for each case" in str(chemobench.check_method(Generated, LEAN))


def test_our_own_checks_of_a_case_are_timed_each_time(burn):
    method, scan = chemobench.method("hjb-fixed-point"), assumptions.scan_points
    method.decline(LEAN)  # as `compare` does, to choose its methods
    with mock.patch.object(assumptions, "scan_points", lambda *given: burn(2) or scan(*given)):
        assert [attempt(LEAN, method).solve_s for _ in range(2)] == [2, 2]


def test_a_policy_that_raises_keeps_its_error_and_its_path():
    class Faulty(Method):
        def solve(self, problem):
            return Solution(Sampled(lambda t, state: 0.3 / int(t < 1), 0.5))

    tried = guarded_attempt(LEAN, Faulty())
    assert isinstance(tried.error, ZeroDivisionError)
    assert "test_clock.py" in tried.message
    assert (tried.verdict.status, tried.verdict.trajectory.t[-1]) == ("failed", 1)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows does not report the time of child processes")
def test_an_outside_solver_is_timed():
    class Outside(Method):
        def solve(self, problem):
            subprocess.run(
                [sys.executable, "-S", "-c", "import time\nwhile time.process_time() < 0.2: pass"], check=True
            )
            return idle()

    assert attempt(LEAN, Outside()).solve_s > 0.15


def test_a_quick_solve_has_a_time_on_the_coarse_clock_of_windows():
    class Quick(Method):
        def solve(self, problem):
            deadline = time.perf_counter() + 1e-3
            while time.perf_counter() < deadline:
                pass
            return idle()

    def coarse():
        return time.perf_counter() // 0.015625 * 0.015625

    with mock.patch.multiple(stopwatch, process_time=coarse, _tick=cache(stopwatch._tick.__wrapped__)):
        times = sorted(attempt(LEAN, Quick()).solve_s for _ in range(9))
    assert 1e-3 <= times[0] < 5e-3


def test_a_method_that_insists_on_its_horizon_is_checked_all_the_same(burn):
    class Fussy(tricks(burn)("solve", KEYS["start"])):
        def decline(self, problem):
            return None if problem.horizon.time % 0.5 == 0 else "the horizon must be a multiple of 0.5"

    assert "from a cache" in str(chemobench.check_method(Fussy, LEAN))


def test_work_that_this_process_only_waits_for_is_named():
    class Waiting(Method):
        name = "waiting"

        def solve(self, problem):
            time.sleep(0.08)
            return idle()

    assert "it waits far longer than it computes" in str(chemobench.check_method(Waiting, LEAN))
