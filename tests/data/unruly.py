"""A plug-in file whose method holds the dilution rate constant, and misbehaves when it is told to."""

import ctypes
import os
import subprocess
import sys
import time
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import Field

import chemobench

Fault = Literal["none", "raise", "exit", "segfault", "hang", "print", "overflow", "dice"]


class Hold(chemobench.Method):
    """Hold the control at a fraction of its range."""

    name = "hold"
    fraction: chemobench.NonNegative = Field(0.5, description="of the upper bound")
    fault: Fault = Field("none", description="how to misbehave")
    until: str | None = Field(None, description="misbehave only until this file exists")
    diary: str | None = Field(None, description="a file that gets the number of each process that misbehaves")
    pause: chemobench.NonNegative = Field(0, description="seconds to sleep")

    def solve(self, problem):
        time.sleep(self.pause)
        fault = "none" if self.until and Path(self.until).exists() else self.fault
        fraction = {"overflow": 2.0, "dice": np.random.rand()}.get(fault, self.fraction)  # noqa: NPY002
        match fault:
            case "raise":
                raise ZeroDivisionError("on purpose")
            case "exit":
                os._exit(7)
            case "segfault":
                ctypes.string_at(0)
            case "hang":
                self._hang()
            case "print":
                os.write(1, b"chatter from native code\n")
        return chemobench.Solution(chemobench.OpenLoop.constant(fraction * problem.control_bounds[0][1]))

    def _hang(self):
        """Start a helper process, then sleep in native code with the interpreter's lock held."""
        helper = subprocess.Popen([sys.executable, "-S", "-c", "import time; time.sleep(300)"])
        if self.diary:
            with Path(self.diary).open("a") as diary:
                diary.write(f"{os.getpid()} {helper.pid}\n")
        ctypes.PyDLL(None).sleep(300)
