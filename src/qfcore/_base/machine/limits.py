"""The cores and the memory that this process may use, container limits included."""

import math
import os
from collections.abc import Iterator
from functools import cache
from pathlib import Path

_CGROUP_ROOT = Path("/sys/fs/cgroup")
_MEMORY_FILES = (
    ("memory.max", "memory.current"),
    ("memory.limit_in_bytes", "memory.usage_in_bytes"),
)
_ALWAYS_FITS = 2**26  # bytes, for which the limits are not looked up


def _read_integers(path: Path) -> list[int]:
    """Return the integers in a system file, or none if it is absent or sets no limit."""
    try:
        return [int(word) for word in path.read_text().split()]
    except (OSError, ValueError):
        return []


def _control_groups(controller: str) -> Iterator[Path]:
    """Yield the folders of this process's control group and its parents, in version 1 or 2."""
    try:
        lines = Path("/proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, group = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            path = Path(group.lstrip("/"))
            yield from (_CGROUP_ROOT / controllers / folder for folder in (path, *path.parents))


@cache
def _cpu_quota() -> float:
    """Return how many cores' worth of time the control groups allow, which may be infinite."""
    quota = math.inf
    for folder in _control_groups("cpu"):
        times = _read_integers(folder / "cpu.max") or (
            _read_integers(folder / "cpu.cfs_quota_us")
            + _read_integers(folder / "cpu.cfs_period_us")
        )
        if len(times) == 2 and min(times) > 0:
            quota = min(quota, times[0] / times[1])
    return quota


def core_count() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(cores or 1, _cpu_quota()))


def _system_memory() -> float:
    """Return the bytes of free memory and swap; failing that, of all physical memory."""
    try:
        fields = dict(line.split()[:2] for line in Path("/proc/meminfo").read_text().splitlines())
        return 1024 * (int(fields["MemAvailable:"]) + int(fields["SwapFree:"]))
    except (OSError, KeyError, ValueError):
        pass
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, OSError, ValueError):
        return math.inf


def _cached_bytes(folder: Path) -> int:
    """Return a control group's bytes of cached files, which count as used but can be freed."""
    try:
        fields = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
        prefix = "total_" if "total_inactive_file" in fields else ""
        return sum(int(fields.get(f"{prefix}{kind}_file", 0)) for kind in ("active", "inactive"))
    except (OSError, ValueError):
        return 0


def _room_under_ulimit() -> float:
    """Return the bytes left under `ulimit -v` and `-d`, which count all memory that is mapped."""
    if len(pages := _read_integers(Path("/proc/self/statm"))) < 6:
        return math.inf
    import resource  # which Windows lacks

    used = {resource.RLIMIT_AS: pages[0], resource.RLIMIT_DATA: pages[5]}
    caps = [(resource.getrlimit(kind)[0], n * resource.getpagesize()) for kind, n in used.items()]
    return min([max(cap - size, 0) for cap, size in caps if cap >= 0], default=math.inf)


def available_memory() -> float:
    """Return the bytes that this process can still allocate, under the tightest limit."""
    room = min(_system_memory(), _room_under_ulimit())
    for folder in _control_groups("memory"):
        for limit_file, usage_file in _MEMORY_FILES:
            for limit in _read_integers(folder / limit_file):
                used = sum(_read_integers(folder / usage_file)) - _cached_bytes(folder)
                room = min(room, max(limit - max(used, 0), 0))
    return room


def size_in_words(n_bytes: float) -> str:
    units = ("MB", "GB", "TB", "PB", "EB")
    step = min(max(int(math.log10(max(n_bytes, 1)) // 3) - 2, 0), len(units) - 1)
    return f"{n_bytes / 1000 ** (step + 2):,.1f} {units[step]}"


def fits_in_memory(n_bytes: float) -> bool:
    return n_bytes <= _ALWAYS_FITS or n_bytes <= available_memory()


def memory_error(n_bytes: float, what: str) -> MemoryError:
    needed, room = size_in_words(n_bytes), size_in_words(available_memory())
    return MemoryError(f"{what} would need {needed} of memory, but {room} is available")


def require_memory(n_bytes: int, what: str) -> None:
    """Raise unless `n_bytes` for `what` fit: the system might grant them, then kill the process."""
    if not fits_in_memory(n_bytes):
        raise memory_error(n_bytes, what)
