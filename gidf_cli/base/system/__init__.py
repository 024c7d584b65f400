"""All that differs between operating systems. `posix.py` and `windows.py` offer the same names."""

import sys

if sys.platform == "win32":
    from gidf_cli.base.system import windows as _here
else:
    from gidf_cli.base.system import posix as _here

ProcessTree = _here.ProcessTree
APART, CAN_FORK, STOP_SIGNALS = _here.APART, _here.CAN_FORK, _here.STOP_SIGNALS
become_worker, end_worker, inherited = _here.become_worker, _here.end_worker, _here.inherited
lock, replace_file, total_memory = _here.lock, _here.replace_file, _here.total_memory
cause_of_death, is_script_for_shell, quoted = _here.cause_of_death, _here.is_script_for_shell, _here.quoted
