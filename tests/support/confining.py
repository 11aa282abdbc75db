"""Running a unit's command as systemd would, on a machine where systemd does not run.

The system-call filter is enforced, through libseccomp. The limits on paths, devices and address families need
privileges to enforce, so strace records what the command does and that is compared with the unit.

As a script, ``confining.py UNIT COMMAND...`` loads the unit's filter and becomes the command.
"""

import ctypes.util
import errno
import os
import re
import shlex
import subprocess
import sys
from functools import cache
from pathlib import Path
from typing import NamedTuple

LIBSECCOMP = ctypes.util.find_library("seccomp")

# From seccomp.h.
_ALLOW = 0x7FFF0000
_FAIL_WITH_ERRNO = 0x00050000
_KILL_PROCESS = 0x80000000
# What DevicePolicy=closed and PrivateDevices= leave to every service, by systemd.resource-control(5).
_PSEUDO_DEVICES = {Path("/dev", name) for name in ("null", "zero", "full", "random", "urandom")}
# ProtectSystem=strict leaves it writable. joblib keeps its semaphores there.
_SHARED_MEMORY = Path("/dev/shm")
_OPENS_TO_WRITE = re.compile(r"O_WRONLY|O_RDWR|O_CREAT")
_CHANGES_A_PATH = re.compile(r"creat|mkdir|mknod|rmdir|rename|link|symlink|unlink|truncate|f?chmod|utime")
# strace -y gives a path as "name", after the folder that it is relative to, if any, as <folder>.
_PATH = re.compile(r'(?:<([^>]*)>, )?"([^"]*)"')


class Unit:
    def __init__(self, path):
        self.path = Path(path)

    def lines(self, key):
        """Return the words of each line that sets a key."""
        values = re.findall(rf"^{key}=(.*)", self.path.read_text(encoding="utf-8"), re.MULTILINE)
        return [shlex.split(value) for value in values]

    def words(self, key):
        return [word for line in self.lines(key) for word in line]

    def allowed_calls(self):
        """The first line is an allow-list. Later ones add to it, or with ``~`` take away."""
        allowed = _calls_in("@default")
        for words in self.lines("SystemCallFilter"):
            calls = set().union(*(_calls_in(word.removeprefix("~")) for word in words))
            allowed = allowed - calls if words[0].startswith("~") else allowed | calls
        return allowed


@cache
def _groups():
    listing = subprocess.check_output(["systemd-analyze", "syscall-filter"], text=True)
    without_comments = re.sub(r"#.*", "", listing)
    groups = (text.split() for text in re.split(r"^(?=@)", without_comments, flags=re.MULTILINE))
    return {words[0]: words[1:] for words in groups if words}


def _calls_in(name):
    return set().union(*map(_calls_in, _groups()[name])) if name.startswith("@") else {name}


def _load_filter(unit):
    library = ctypes.CDLL(LIBSECCOMP)
    library.seccomp_init.restype = ctypes.c_void_p
    error_names = unit.words("SystemCallErrorNumber")
    otherwise = _FAIL_WITH_ERRNO | getattr(errno, error_names[-1]) if error_names else _KILL_PROCESS
    rules = ctypes.c_void_p(library.seccomp_init(otherwise))
    for name in unit.allowed_calls():
        # The calls of other architectures have negative numbers.
        if (number := library.seccomp_syscall_resolve_name(name.encode())) >= 0:
            assert library.seccomp_rule_add(rules, _ALLOW, number, 0) == 0, name
    assert library.seccomp_load(rules) == 0


class Observed(NamedTuple):
    opened: set
    written: set
    families: set


class Sandbox:
    """A folder that stands for ``/``, as far as the units name paths under ``/etc`` and ``/var``."""

    def __init__(self, root):
        self.root = root

    def folder(self, path):
        moved = self.root / path.removeprefix("/")
        moved.mkdir(parents=True, exist_ok=True)
        return moved

    def command(self, unit, *program):
        """Return what runs the unit's ``ExecStart``, or another program in its place, confined and watched."""
        for folder in self._own_folders(unit):
            self.folder(folder)
        environment = [
            # Not among the writable folders: a service's user need not have a home.
            f"HOME={self.folder('/home/ionnose')}",
            # Python does without these files where the installation is read-only.
            "PYTHONDONTWRITEBYTECODE=1",
            *(
                f"{key}={os.environ[key]}"
                for key in ("PYTHONPATH", "OPENBLAS_NUM_THREADS")
                if key in os.environ
            ),
            *map(self._moved, unit.words("Environment")),
        ]
        # -D leaves the command as the caller's own child, which gets its signals.
        watch = ["strace", "-D", "-fqqyz", "--seccomp-bpf", "-e", "trace=%file,socket,socketpair"]
        confine = [sys.executable, __file__, unit.path]
        program = program or map(self._moved, unit.words("ExecStart"))
        return [*watch, "-o", self._trace(unit), *confine, "/usr/bin/env", "-i", *environment, *program]

    def observed(self, unit):
        """Return what the command and its children did with success."""
        seen = Observed(set(), set(), set())
        _, _, trace = self._trace(unit).read_text().partition('execve("/usr/bin/env"')
        for call, arguments in re.findall(r"^\d+ +(\w+)\((.*)\) += ", trace, re.MULTILINE):
            paths = {Path(folder, name) for folder, name in _PATH.findall(arguments)}
            if call.startswith("socket"):
                seen.families.add(arguments.partition(",")[0])
            elif call.startswith("open"):
                seen.opened.update(paths)
                if _OPENS_TO_WRITE.search(arguments):
                    seen.written.update(paths)
            elif _CHANGES_A_PATH.match(call):
                seen.written.update(paths)
        return seen

    def breaches(self, unit):
        """Return all that was observed and that systemd would have refused."""
        seen = self.observed(unit)
        writable = [_SHARED_MEMORY, *_PSEUDO_DEVICES, *map(self.folder, self._own_folders(unit))]
        devices = {path for path in seen.opened if _is_within(path, ["/dev"])} - _PSEUDO_DEVICES
        return sorted(
            [f"writes {path}" for path in seen.written if not _is_within(path, writable)]
            + [f"opens {path}" for path in devices if not _is_within(path, [_SHARED_MEMORY])]
            + [f"uses {family}" for family in seen.families - set(unit.words("RestrictAddressFamilies"))]
        )

    def _own_folders(self, unit):
        return [
            *(f"/var/lib/{name}" for name in unit.words("StateDirectory")),
            *(f"/var/cache/{name}" for name in unit.words("CacheDirectory")),
            *(["/var/tmp"] if unit.words("PrivateTmp") == ["yes"] else []),
        ]

    def _moved(self, word):
        word = re.sub(r"(?<![^=])/(?=etc/|var/)", lambda _: f"{self.root}/", word)
        return word.replace("/opt/ionnose/bin", str(Path(sys.executable).parent))

    def _trace(self, unit):
        return self.root / f"{unit.path.name}.trace"


def _is_within(path, folders):
    return any(path.is_relative_to(folder) for folder in folders)


if __name__ == "__main__":
    _load_filter(Unit(sys.argv[1]))
    os.execv(sys.argv[2], sys.argv[2:])
