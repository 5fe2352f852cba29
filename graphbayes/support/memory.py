"""Make room for a job, or refuse it before it starts."""

import gc

import psutil

from graphbayes.errors import InputError
from graphbayes.support.cgroups import room_in_groups

GIB = 2**30
#: The work arrays of sparse solves, on a few threads.
SOLVER_BYTES_A_NODE = 2400
_BYTES_TO_A_COLLECTION = GIB / 2

_granted = 0.0


def available_bytes() -> float:
    """Free memory, within any limit on this process, its container or its job."""
    free = [float(psutil.virtual_memory().available)]
    process = psutil.Process()
    used = process.memory_info()
    if hasattr(process, "rlimit"):
        cap = process.rlimit(psutil.RLIMIT_AS)[0]
        if cap != psutil.RLIM_INFINITY:
            free.append(cap - used.vms)
    return min([*free, *room_in_groups(used.rss)])


def require_memory(needed: float, job: str, way_out: str) -> None:
    """Call this before a large allocation.

    Models and ArviZ's trees are cycles, which Python frees by its count of objects and not by
    their size. Left to that, dozens of finished fits would pile up.
    """
    global _granted
    short = needed > GIB / 16 and needed > available_bytes()
    if short or _granted > _BYTES_TO_A_COLLECTION:
        gc.collect()
        _granted = 0.0
    if short and needed > (free := available_bytes()):
        raise InputError(
            f"{job} needs about {needed / GIB:,.1f} GiB of memory, and {free / GIB:,.1f} GiB "
            f"is free. {way_out}"
        )
    _granted += needed
