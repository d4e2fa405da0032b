"""Make writes fail part-way, as on a full disk, without needing one."""

import resource
from contextlib import contextmanager


@contextmanager
def files_limited_to(size):
    """The kernel refuses to let this process grow any file beyond `size` bytes."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
