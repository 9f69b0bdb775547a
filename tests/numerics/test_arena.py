import numpy as np

from veilcast.numerics.arena import CACHE_LINE_BYTES, KEPT_LAYOUTS, LEAST_BLOCK_BYTES, Arena


def two_arrays(arena, count):
    return arena.take(count), arena.take(count, 3, dtype=np.complex64)


def test_arrays_in_use_never_overlap_whichever_layouts_came_before():
    rng = np.random.default_rng(0)
    for _ in range(300):
        arenas = [Arena() for _ in range(rng.integers(1, 4))]
        counts = rng.choice([1, 7, 100, LEAST_BLOCK_BYTES // 40, LEAST_BLOCK_BYTES // 7], 5).tolist()
        arrays = [array for count in counts for array in rng.choice(arenas).lay(two_arrays, count)]
        assert [len(array) for array in arrays[::2]] == counts
        assert all(array.ctypes.data % CACHE_LINE_BYTES == 0 for array in arrays)
        assert not any(np.may_share_memory(a, b) for k, a in enumerate(arrays) for b in arrays[:k])


def test_next_solve_gets_the_same_views_until_many_others_have_come():
    first = Arena().lay(two_arrays, 1001)
    assert Arena().lay(two_arrays, 1001) is first
    for count in range(KEPT_LAYOUTS):
        Arena().lay(two_arrays, 2000 + count)
    assert Arena().lay(two_arrays, 1001) is not first
