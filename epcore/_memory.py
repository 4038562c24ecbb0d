"""Refusing work that cannot fit in memory, before the system kills the process for it."""

import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

_MEMBERSHIP, _CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# For each version of Linux control groups, keyed by the controller's name in _MEMBERSHIP: the
# file with the limit, and the line of memory.stat that counts what cannot be evicted.
_VERSIONS = {"": ("memory.max", "anon"), "memory": ("memory.limit_in_bytes", "total_rss")}
_SHARE_OF_TOTAL = 0.8  # outside Linux, "available" leaves out what compression would free


def require_memory(n_bytes: float, what: str, remedy: str) -> None:
    """Raise ValueError unless `n_bytes` more can be allocated.

    Args:
        n_bytes: The peak that the work will add.
        what: The subject of "… would need about 3 GB", with a capital.
        remedy: A whole sentence that says how to need less.
    """
    free, place = min(_allowances())
    if n_bytes > free:
        raise ValueError(
            f"{what} would need about {_size(n_bytes)} of memory, and {place} has "
            f"{_size(free)} free. {remedy}"
        )


def _allowances() -> Iterator[tuple[float, str]]:
    machine = psutil.virtual_memory()
    on_linux = sys.platform == "linux"
    yield machine.available if on_linux else _SHARE_OF_TOTAL * machine.total, "this machine"
    for folder, limit_file, counter in _control_groups():
        with suppress(OSError, ValueError):  # no such file, or the limit is "max"
            limit = int((folder / limit_file).read_text())
            yield max(limit - _used(folder, counter), 0), "this container or job"


def _control_groups() -> Iterator[tuple[Path, str, str]]:
    """This process's groups and their ancestors: a batch system sets its limit on a parent."""
    with suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            for controller in _VERSIONS.keys() & controllers.split(","):
                group = Path(path.lstrip("/"))
                for folder in group, *group.parents:
                    yield _CGROUPS / controller / folder, *_VERSIONS[controller]


def _used(folder: Path, counter: str) -> int:
    with suppress(OSError, ValueError):
        words = (folder / "memory.stat").read_text().split()
        return int(words[words.index(counter) + 1])
    return 0


def _size(n_bytes: float) -> str:
    return f"{n_bytes / 1e9:,.1f} GB" if n_bytes >= 1e9 else f"{n_bytes / 1e6:.0f} MB"
