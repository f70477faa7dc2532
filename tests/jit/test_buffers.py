import platform

import numpy as np
import pytest
from support import afresh

from refsep.jit.buffers import keep_freed_memory


def freed_arrays_are_used_again_only_when_it_is_asked():
    import resource

    def faults():
        before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
        for _ in range(40):
            np.ones(2**17)
        return resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before

    many = faults()
    keep_freed_memory()
    assert faults() < many / 10


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="the setting is glibc's")
def test_a_dask_worker_s_setting_is_undone():
    afresh(freed_arrays_are_used_again_only_when_it_is_asked, MALLOC_TRIM_THRESHOLD_="65536")
