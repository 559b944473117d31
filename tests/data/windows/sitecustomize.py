"""Make the code that handles workers take its Windows branches, and `Popen` treat its options as Windows does."""

import os
import subprocess
import sys


class System(type(sys)):
    @property
    def platform(self):
        """Other libraries would look for their DLLs, so they are told the truth."""
        folder = os.path.basename(os.path.dirname(sys._getframe(1).f_code.co_filename))
        return "win32" if folder == "workers" else vars(self)["platform"]


class Popen(subprocess.Popen):
    def __init__(self, *command, creationflags=0, start_new_session=False, pass_fds=(), **options):
        assert not pass_fds, "pass_fds not supported on Windows."
        # Only this flag keeps Ctrl-C away; `start_new_session` is ignored.
        shielded = bool(creationflags & subprocess.CREATE_NEW_PROCESS_GROUP)
        super().__init__(*command, start_new_session=shielded, **options)


sys.__class__ = System
subprocess.CREATE_NEW_PROCESS_GROUP = 0x200
subprocess.Popen = Popen
