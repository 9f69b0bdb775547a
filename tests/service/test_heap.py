import platform

import psutil
import pytest

from veilcast.service.heap import HeapTrimmer


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc keeps freed memory in this way")
def test_holes_between_live_blocks_go_back_to_the_system():
    blocks = [b"x" * (60_000 + number % 2) for number in range(1_000)]
    del blocks[::2]
    before = psutil.Process().memory_info().rss
    HeapTrimmer().trim()
    assert before - psutil.Process().memory_info().rss > 20e6
