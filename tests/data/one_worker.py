"""A run with no solver: it gives one worker a task that starts a helper and hangs, and prints what happens."""

import os
import signal
import subprocess
import sys
import time


class Hang:
    def run(self, tell):
        helper = subprocess.Popen([sys.executable, "-S", "-c", "import time; time.sleep(300)"])
        print(os.getpid(), helper.pid, file=sys.stderr)
        time.sleep(300)


class Pause:
    def run(self, tell):
        time.sleep(0.2)
        return "answered"


if __name__ == "__main__":
    import one_worker

    from chemobench.runner.workers.worker import Worker

    signal.signal(signal.SIGINT, lambda *details: None)
    os.close(0)  # as some batch systems do
    worker = Worker(timeout=float(sys.argv[1]))
    print(*worker.run([one_worker.Pause()]), file=sys.stderr)
    print(*worker.run([one_worker.Hang()]), file=sys.stderr)
    worker.close()
