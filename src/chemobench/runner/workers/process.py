"""Start a worker process and kill it with all that it started. This is where the operating systems differ."""

import os
import signal
import subprocess
import sys
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from typing import Any


class WorkerProcess:
    """It runs `workers.main`, out of the reach of Ctrl-C, which is for the run to handle."""

    def __init__(self, variables: Mapping[str, str], capture_stderr: bool) -> None:
        self.pid: int | None = None  # of the process that does the work, once it has told us; `popen` is its guard
        command = [sys.executable, "-u", "-P", "-m", "chemobench.runner.workers.main"]
        path = os.pathsep.join(os.path.abspath(entry) for entry in sys.path)
        options: dict[str, Any]
        with ExitStack() as their_end, ExitStack() as our_end:
            if sys.platform == "win32":
                options = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
            else:
                import fcntl

                # Nothing is written to this pipe. It closes when we do, or when we die, and the guard waits for that.
                read_end, write_end = os.pipe()
                our_end.callback(os.close, write_end)
                their_end.callback(os.close, read_end)
                lifeline = fcntl.fcntl(read_end, fcntl.F_DUPFD_CLOEXEC, 3)  # 0 to 2 are free if a stream is closed
                their_end.callback(os.close, lifeline)
                command.append(str(lifeline))
                options = {"start_new_session": True, "pass_fds": [lifeline]}
            self.popen: subprocess.Popen[bytes] = subprocess.Popen(
                command,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE if capture_stderr else None,
                env={**os.environ, **variables, "PYTHONPATH": path, "PYTHONHASHSEED": "0"},
                **options,
            )
            self._lifeline = our_end.pop_all()

    def kill(self) -> None:
        with suppress(OSError):
            if sys.platform == "win32":
                _kill_tree(self.popen)
            elif self.pid:
                os.killpg(self.pid, signal.SIGKILL)

    def end(self) -> int:
        """Kill the process, wait for it, and return its exit status."""
        self.kill()
        self._lifeline.close()
        assert self.popen.stdin and self.popen.stdout
        with suppress(OSError):
            self.popen.stdin.close()
        code = self.popen.wait()
        self.popen.stdout.close()
        return code


def _kill_tree(root: subprocess.Popen[bytes]) -> None:
    """Windows cannot kill a process group, so the descendants are listed while their parents still live."""
    import psutil

    descendants = []
    with suppress(psutil.Error):
        descendants = psutil.Process(root.pid).children(recursive=True) if root.poll() is None else []
    root.kill()
    for each in descendants:
        with suppress(psutil.Error):
            each.kill()
