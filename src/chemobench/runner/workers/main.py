"""The program that a worker process runs: it reads batches of tasks from stdin and answers on stdout.

It imports nothing heavy before it forks, for the process that stays behind as its guard should be small.
"""

import faulthandler
import os
import pickle
import signal
import sys
import threading
from contextlib import suppress
from importlib import import_module
from time import monotonic

BATCH_SECONDS = 0.25  # what is left of a batch after this goes back, so that slow tasks are distributed evenly


def main() -> None:
    if sys.platform != "win32":
        lifeline = int(sys.argv[1])  # a pipe that only the run holds open, and never writes to
        if child := os.fork():
            _guard(child, lifeline)
        os.close(lifeline)
        os.setpgid(0, 0)
    _serve()


def _guard(child: int, lifeline: int) -> None:
    """End the worker, and all that it started, once the run has gone. It may be too stuck to notice that itself."""

    def end_group() -> None:
        for kill in (os.killpg, os.kill):  # the second is for a child that has no group of its own yet
            with suppress(OSError):
                kill(child, signal.SIGKILL)

    def await_hangup() -> None:
        os.read(lifeline, 1)  # not `poll` on stdin, which on macOS takes a request for a hang-up
        end_group()

    os.close(sys.stdout.fileno())
    threading.Thread(target=await_hangup, daemon=True).start()
    code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    with suppress(OSError):
        os.killpg(child, signal.SIGKILL)
    os._exit(code if code >= 0 else 128 - code)


def _serve() -> None:
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # whatever a solver prints goes to the log
    faulthandler.enable()

    def send(message: object) -> None:
        replies.write(pickle.dumps(message))
        replies.flush()

    send(os.getpid())
    import_module("chemobench.runner.job")  # while the run is still checking its suite
    while requests.peek(1):
        batch = pickle.load(requests)
        send("restart")
        began = monotonic()
        for task in batch:
            send((task.run(send),))
            if monotonic() - began > BATCH_SECONDS:
                break
        send("end")


if __name__ == "__main__":
    main()
