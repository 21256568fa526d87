"""Lines share the cores, and each numerical library gets one thread.

That also makes every sum the same whatever the size of the machine, on local threads and on Dask.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from schemas.operations import ExecutionSettings

# A library that is loaded later reads these.
_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_this_thread = threading.local()


def workers_of(execution: ExecutionSettings) -> int:
    """How many lines are worked on at once: by default, one for each core that this process may use."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return execution.workers or cores or 1


def limit_threads() -> None:
    """Call it on the thread that does the work: OpenMP keeps a limit for each thread."""
    if getattr(_this_thread, "limited", False):
        return
    import pyarrow
    from threadpoolctl import threadpool_limits

    pyarrow.cpu_count()  # reading files may use every core: settle that before the variables are set
    os.environ.update(dict.fromkeys(_VARIABLES, "1"))
    threadpool_limits(1)
    _this_thread.limited = True


@contextmanager
def limits_restored() -> Iterator[None]:
    """Leaves the process as it was, for a program that goes on after the flow."""
    from threadpoolctl import threadpool_limits

    with environment(*_VARIABLES), threadpool_limits(1):
        yield


@contextmanager
def environment(*others: str, **values: str) -> Iterator[None]:
    """Sets these variables for a while. They and the `others` are then put back as they were."""
    before = {name: os.environ.get(name) for name in (*others, *values)}
    os.environ.update(values)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value
