"""The loops of oblivious transfer on the processor's AES instructions, and the choice among their versions."""

import hashlib
import warnings
from functools import cache

import numpy as np
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from numpy.typing import NDArray

from tpaillier.core.kernel.aes_plain import COLUMNS, ROWS_PER_KEY, Blocks, Expander, Forest, Plain, field_bits
from tpaillier.core.kernel.selection import setting

try:
    from tpaillier.core.kernel import _aes
except ImportError:
    AVAILABLE: list[str] = []
    """The compiled versions that run here, fastest first."""
else:
    AVAILABLE = _aes.available()

_POLYVAL_MODULUS = 0x1C2 << 120 | 1


class Compiled:
    """The calls of `Plain`, with the same results. Arrays must be contiguous."""

    def __init__(self, name: str) -> None:
        self.name = name

    def expander(self, seeds: Blocks, nonce: int) -> Expander:
        def expand(first: int, blocks: int) -> tuple[Blocks, Blocks]:
            totals, columns = (np.empty((rows, 2 * blocks), np.uint64) for rows in (len(seeds), COLUMNS))
            _aes.expand(self.name, totals, columns, seeds, field_bits(seeds), nonce, first)
            return totals, columns

        return expand

    def transpose(self, columns: Blocks) -> Blocks:
        rows = np.empty((columns.size // 2, 2), np.uint64)
        _aes.transpose(self.name, rows, columns)
        return rows

    def tags(self, key: bytes, *matrices: Blocks) -> Blocks:
        h = int.from_bytes(Cipher(algorithms.AES(key), modes.ECB()).encryptor().update(bytes(16)))
        polyval_key = (h << 1 ^ (h >> 127) * _POLYVAL_MODULUS).to_bytes(16, "little")
        outs = [np.empty((len(matrix), 2), np.uint64) for matrix in matrices]
        for out, matrix in zip(outs, matrices, strict=True):
            _aes.ghash(self.name, out, polyval_key, matrix)
        constant = AESGCM(key).encrypt(bytes(12), b"", bytes(matrices[0][0].nbytes))
        return np.concatenate(outs) ^ np.frombuffer(constant, np.uint64)

    def pads(self, key: bytes, rows: Blocks, flips: bytes, first: int, words: int) -> NDArray[np.uint32]:
        out = np.empty((len(flips) // 16, words, len(rows)), np.uint32)
        for side, pads in enumerate(out):
            _aes.pads(self.name, pads, key, rows, flips[16 * side : 16 * side + 16], first, words)
        return out

    def level_sums(self, trees: Forest) -> Blocks:
        out = np.empty((trees.levels, trees.size, 2), np.uint64)
        _aes.level_sums(self.name, out, *trees)
        return out

    def leaf_sums(self, key: bytes, trees: Forest, words: int) -> NDArray[np.int64]:
        out = np.empty((2, words, trees.size), np.int64)
        _aes.leaf_sums(self.name, out, key, words, *trees)
        return out


def loops() -> Plain | Compiled:
    """The fastest version that passes its self-test. TPAILLIER_KERNEL=avx2 rules out VAES, and gmp all C code."""
    return _select(setting())


@cache
def _select(wanted: str) -> Plain | Compiled:
    for name in AVAILABLE:
        if wanted == "gmp" or (wanted == "avx2" and name != "aesni"):
            continue
        if _trial(Compiled(name)) == _trial(Plain()):
            return Compiled(name)
        warnings.warn(
            f"the {name} loops failed their self-test, so slower ones are used; reinstall tpaillier, "
            "and report the processor and compiler if this persists",
            RuntimeWarning,
            stacklevel=2,
        )
    return Plain()


def _trial(version: Plain | Compiled) -> list[bytes]:
    """Every loop's results on fixed inputs, in every lane and with a part of a tile left over."""
    data = hashlib.shake_128().digest(16 * 22 * 64)
    key, seeds = data[:16], np.frombuffer(data, np.uint64).reshape(22, 64, 2)
    totals, columns = version.expander(seeds, 3 << 62)(1 << 40, 35)
    rows = version.transpose(columns)
    trees = Forest(key, data[-16:], rows[:175].reshape(5, 35, 2), np.arange(35, dtype=np.uint8) % 32, 5)
    pads = version.pads(key, rows[:99], key, ROWS_PER_KEY - 40, 7)
    sums = version.level_sums(trees), version.leaf_sums(key, trees, 7)
    results = totals, rows, version.tags(key, columns), pads, *sums
    return [result.tobytes() for result in results]
