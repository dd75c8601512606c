from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np

from cpu_kernels import Arena


def test_pieces_are_zeros_of_their_own_on_cache_lines():
    sizes = [1, 63, 64, 65, 1000, 999, 1001, 5000, 7] * 20
    with ThreadPoolExecutor(4) as pool:
        pieces = list(pool.map(Arena(slab_bytes=1000).zeros, sizes))
    assert [len(piece) for piece in pieces] == sizes
    assert all(piece.ctypes.data % 64 == 0 for piece in pieces)
    for piece in pieces:
        assert not piece.any()
        piece[:] = 1


def test_neighbours_share_a_slab_which_jax_does_not_copy():
    arena = Arena()
    first, second = arena.zeros(100), arena.zeros(4096)
    assert second.ctypes.data == first.ctypes.data + 128
    placed = jax.device_put(second, jax.devices("cpu")[0])
    assert np.shares_memory(np.asarray(placed), second)
