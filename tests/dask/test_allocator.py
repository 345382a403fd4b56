"""A worker under Dask's nanny reuses the memory that it frees."""

import os
import platform
import subprocess
import sys

import pytest
from dask import config

from tpaillier.dask import allocator

# Ten times, a buffer of 1,024 pages is filled and freed. It prints how many pages were faulted in.
SCRIPT = """
import resource, runpy, sys
runpy.run_path(sys.argv[1])["keep_freed_memory"]()
before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
for _ in range(10):
    b"x" * (1024 * resource.getpagesize())
print(resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before)
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="the setting is glibc's")
def test_dasks_own_threshold_is_undone_and_an_operators_is_kept():
    def faults(threshold):
        environment = os.environ | {"MALLOC_TRIM_THRESHOLD_": str(threshold)}
        return int(subprocess.check_output([sys.executable, "-c", SCRIPT, allocator.__file__], env=environment))

    dasks = config.get("distributed.nanny.pre-spawn-environ")["MALLOC_TRIM_THRESHOLD_"]
    assert 4 * faults(dasks) < faults(dasks + 1)
