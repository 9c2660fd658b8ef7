"""How many cores this process may use. Dask can tell too, but is slow to import."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

_OWN_GROUPS, _CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
_QUOTA_FILES = (("cpu.max",), ("cpu.cfs_quota_us", "cpu.cfs_period_us"))  # in versions 2 and 1


def _groups() -> Iterator[Path]:
    """Yield the folders of this process's cgroup and of those above it, whose quotas bind too."""
    with suppress(OSError, ValueError):
        for line in _OWN_GROUPS.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                group = PurePosixPath(name.lstrip("/"))
                yield from (_CGROUPS / controllers / one for one in (group, *group.parents))


def _quotas() -> Iterator[int]:
    for folder in _groups():
        for names in _QUOTA_FILES:
            with suppress(OSError, ValueError):  # no quota is "max", or else -1
                text = " ".join((folder / name).read_text() for name in names)
                quota, period = map(int, text.split())
                if quota > 0:
                    yield math.ceil(quota / period)


def usable_cores() -> int:
    """Return the least of the affinity mask's cores, a cgroup's quota and Slurm's allotment."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limits = [cores or 1, *_quotas()]
    allotted = os.environ.get("SLURM_CPUS_PER_TASK") or os.environ.get("SLURM_CPUS_ON_NODE", "")
    if allotted.isdecimal() and int(allotted):
        limits.append(int(allotted))
    return min(limits)
