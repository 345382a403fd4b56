"""`python like_windows.py ARGUMENTS` runs the command line without what Windows lacks, and with its rules for files."""

import errno
import importlib
import os
import sys

# These pick their POSIX branch by the system's name, so they are loaded while it still works.
for name in ("subprocess", "threading", "random", "logging", "concurrent.futures.thread", "uuid", "getpass", "ctypes"):
    importlib.import_module(name)

MODULES = "fcntl termios tty pty pwd grp resource syslog"
NAMES = {
    "os": "fork register_at_fork getuid geteuid killpg setsid sched_getaffinity sysconf fchmod statvfs O_DIRECTORY",
    "select": "poll epoll POLLIN POLLOUT",
    "selectors": "PollSelector EpollSelector",
    "signal": "SIGKILL SIGHUP SIGPIPE SIGALRM SIGUSR1 alarm pthread_sigmask",
    "socket": "AF_UNIX",
}
O_BINARY = 1 << 30

sys.modules.update(dict.fromkeys(MODULES.split()))
for module, names in NAMES.items():
    for name in names.split():
        vars(importlib.import_module(module)).pop(name, None)


def refuse(number):
    raise OSError(number, os.strerror(number))


def open_descriptor(path, flags, *rest, real=os.open, **options):
    ours = sys._getframe(1).f_globals["__name__"].startswith("tpaillier")
    if ours and os.path.isdir(path):
        refuse(errno.EACCES)
    assert flags & O_BINARY or not ours, "Windows would turn each line feed into two bytes"
    return real(path, flags & ~O_BINARY, *rest, **options)


def replace(source, target, real=os.replace):
    for descriptor in range(3, 64):
        try:
            is_open = os.path.samestat(os.fstat(descriptor), os.stat(source))
        except OSError:
            continue
        if is_open:
            refuse(errno.EACCES)
    real(source, target)


os.O_BINARY, os.open, os.replace = O_BINARY, open_descriptor, replace
os.link = lambda *_: refuse(errno.EINVAL)  # As on a FAT drive.
sys.stdout.reconfigure(encoding="cp1252", errors="strict")
importlib.import_module("tpaillier.cli").main()
