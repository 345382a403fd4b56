"""The loops of oblivious transfer in numpy, on the AES of `cryptography`. aes.h defines them."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from cryptography.hazmat.primitives.ciphers import Cipher, CipherContext, algorithms, modes
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from numpy.typing import NDArray

Blocks: TypeAlias = NDArray[np.uint64]
"""The last axis has the two halves of a block, or of each block of a row."""
Words: TypeAlias = NDArray[np.uint32]
Expander: TypeAlias = Callable[[int, Blocks], Blocks]
"""Given the first block's number and the totals, which it changes, the columns."""

COLUMNS = 128
ROWS_PER_KEY = 1 << 13

_CACHED_LEAVES = 1 << 13  # So few stay in cache, and their matrix product starts no threads.
_SLACK = 2  # `update_into` wants room for a block more than it writes.


class Forest(NamedTuple):
    """Trees of one height, as aes.h defines them. At their builder `digits` is empty, and `sums` has one level."""

    key: bytes
    root: bytes
    sums: Blocks
    digits: NDArray[np.uint8]
    levels: int

    @property
    def size(self) -> int:
        return int(self.sums.shape[1])

    def __repr__(self) -> str:
        return f"<{self.size} trees of seeds>"


def field_bits(seeds: Blocks) -> int:
    """For seeds shaped (groups, 2^bits, 2)."""
    return int(seeds.shape[1]).bit_length() - 1


class Plain:
    name = "plain"

    def expander(self, seeds: Blocks, nonce: int, secret: bytes) -> Expander:
        ciphers = [[_cipher(seed.tobytes()) for seed in group] for group in seeds]
        groups, field, bits = *seeds.shape[:2], field_bits(seeds)
        secret_bits = np.unpackbits(np.frombuffer(secret, np.uint8), count=groups * bits, bitorder="little")
        masks = -secret_bits.astype(np.uint64).reshape(groups, bits, 1)

        def expand(first: int, totals: Blocks) -> Blocks:
            blocks = totals.shape[1] // 2
            counters = np.full((blocks, 2), nonce, np.uint64)
            counters[:, 0] = np.arange(first, first + blocks, dtype=np.uint64)
            data, size = counters.tobytes(), 2 * blocks
            room = np.empty(field * size + _SLACK, np.uint64)
            streams = room[:-_SLACK].reshape(field, size)
            outs = [room[v * size :].view(np.uint8).data for v in range(field)]
            columns = np.empty((groups, bits, size), np.uint64)
            for group, members in enumerate(ciphers):
                for cipher, out in zip(members, outs, strict=True):
                    cipher.update_into(data, out)
                for bit in reversed(range(bits)):
                    upper = streams[1 << bit : 2 << bit]
                    np.bitwise_xor.reduce(upper, out=columns[group, bit])
                    streams[: 1 << bit] ^= upper
                totals[group] ^= streams[0]
            columns ^= totals[:, None] & masks
            return columns.reshape(-1, size)[:COLUMNS]

        return expand

    def transpose(self, columns: Blocks) -> Blocks:
        """Each 64 x 64 square is turned by swapping ever smaller blocks across its diagonal."""
        matrix, words = columns.copy(), columns.shape[1]
        scratch = np.empty(COLUMNS // 2 * words, np.uint64)
        for size in (32, 16, 8, 4, 2, 1):
            halves = matrix.reshape(-1, 2, size * words)
            upper, lower = halves[:, 0], halves[:, 1]
            swap = np.right_shift(upper, np.uint64(size), out=scratch.reshape(upper.shape))
            swap ^= lower
            swap &= np.uint64((2**64 - 1) // (2**size + 1))
            lower ^= swap
            swap <<= np.uint64(size)
            upper ^= swap
        rows = np.empty((words, 64, 2), np.uint64)
        for half in (0, 1):
            rows[:, :, half] = matrix[64 * half : 64 * half + 64].T
        return rows.reshape(-1, 2)

    def tags(self, key: bytes, matrix: Blocks) -> Blocks:
        authenticate, nonce, view, size = AESGCM(key).encrypt, bytes(12), matrix.data.cast("B"), matrix[0].nbytes
        tags = [authenticate(nonce, b"", view[at : at + size]) for at in range(0, len(view), size)]
        return np.frombuffer(b"".join(tags), np.uint64).reshape(-1, 2)

    def pads(self, key: bytes, rows: Blocks, flips: bytes, first: int, words: int) -> NDArray[np.uint32]:
        """For each block of `flips`."""
        out = np.empty((len(flips) // 16, words, len(rows)), np.uint32)
        for start in range(-(first % ROWS_PER_KEY), len(rows), ROWS_PER_KEY):
            some = slice(max(0, start), start + ROWS_PER_KEY)
            inputs = np.frombuffer(flips, np.uint64).reshape(-1, 1, 2).repeat(len(rows[some]), axis=1)
            inputs ^= rows[some]
            for word in range(0, words, 4):
                blocks = keyed_hash(key, ((first + start) // ROWS_PER_KEY << 32) + word // 4, inputs).view(np.uint32)
                out[:, word : word + 4, some] = blocks[:, :, : words - word].transpose(0, 2, 1)
        return out

    def level_sums(self, trees: Forest) -> Blocks:
        return _grow(trees)[1]

    def products(
        self, key: bytes, trees: Forest, numbers: Words, message: Words, negated: NDArray[np.uint8] | None = None
    ) -> NDArray[np.int64]:
        """`message` is (limbs, length, terms, items), and `numbers` the same or with one item. Returns the sums."""
        limbs, length, terms, items = message.shape
        plain, weighted = _leaf_sums(key, trees, limbs * length).reshape(2, length, limbs, terms, items).swapaxes(1, 2)
        if len(trees.digits):
            weighted += (numbers - plain + message) * trees.digits.reshape(terms, items).astype(np.int64)
            return np.asarray(weighted.sum(axis=2))
        carry = np.zeros((1, 1), np.uint8) if negated is None else negated.reshape(terms, items)
        plain += numbers ^ -carry.astype(np.uint32)
        for limb, sums in enumerate(plain):
            sums += carry
            message[limb], carry = sums, sums >> 32
        return np.asarray(-weighted.sum(axis=2))

    def pack(self, words: Words, bits: int) -> NDArray[np.uint8]:
        """Every eight words fill `bits` bytes."""
        rows = np.zeros((-(-len(words) // 8), 8 * 5), np.uint8)
        for place in range(min(8, len(words))):
            some, (start, shift) = words[place::8] & np.uint64((1 << bits) - 1), divmod(place * bits, 8)
            rows[: len(some), start : start + 8].view(np.uint64)[:, 0] |= some << np.uint64(shift)
        return rows[:, :bits].flatten()[: -(-len(words) * bits // 8)]

    def unpack(self, words: Words, packed: memoryview, bits: int) -> None:
        data = bytes(packed) + bytes(8)
        for place in range(min(8, len(words))):
            start, shift = divmod(place * bits, 8)
            windows = np.ndarray(words[place::8].shape, np.uint64, data, start, (bits,))
            words[place::8] = windows >> np.uint64(shift) & np.uint64((1 << bits) - 1)


def _leaf_sums(key: bytes, trees: Forest, words: int) -> NDArray[np.int64]:
    """U and V, word by word: (2, words, trees)."""
    leaves, count, step = _grow(trees)[0], 1 << trees.levels, _CACHED_LEAVES >> trees.levels
    ciphers = [_indexed(key, block) for block in range(-(-words // 4))]
    # Doubles hold these sums exactly, and one matrix product gives both.
    weights, out = np.array([[1] * count, range(count)], np.float64), np.empty((2, len(ciphers), trees.size, 4))
    for start in range(0, trees.size, step):
        some = leaves[:, start : start + step].copy()
        for block, cipher in enumerate(ciphers):
            pads = _hashed(cipher, some).view(np.uint32).reshape(count, -1)
            out[:, block, start : start + step] = (weights @ pads.astype(np.float64)).reshape(2, -1, 4)
    return out.swapaxes(2, 3).astype(np.int64, order="C").reshape(2, -1, trees.size)[:, :words]


def _grow(trees: Forest) -> tuple[Blocks, Blocks]:
    """The leaves, and the sums of the levels before any is mended."""
    nodes = np.empty((1 << trees.levels, trees.size, 2), np.uint64)
    nodes[0], nodes[1] = trees.sums[0] ^ np.frombuffer(trees.root, np.uint64), trees.sums[0]
    sums, digits = [trees.sums[0]], trees.digits.repeat(2).reshape(-1, 2)
    for level in range(1, trees.levels):
        half = 1 << level
        lower, upper = nodes[:half], nodes[half : 2 * half]
        upper[..., 0], upper[..., 1] = lower[..., 0] ^ lower[..., 1], lower[..., 0]
        upper[:] = keyed_hash(trees.key, level, upper)
        sums.append(np.bitwise_xor.reduce(upper))
        if len(digits):
            upper ^= (sums[-1] ^ trees.sums[level]) * (digits % half == np.arange(half, dtype=np.uint8)[:, None, None])
        lower ^= upper
    return nodes, np.stack(sums)


def _cipher(key: bytes) -> CipherContext:
    return Cipher(algorithms.AES(key), modes.ECB()).encryptor()


def keyed_hash(key: bytes, index: int, blocks: Blocks) -> Blocks:
    """E(key, index)(block) xor block, for each block."""
    return _hashed(_indexed(key, index), blocks)


def _indexed(key: bytes, index: int) -> CipherContext:
    return _cipher((int.from_bytes(key, "little") ^ index).to_bytes(16, "little"))


def _hashed(cipher: CipherContext, blocks: Blocks) -> Blocks:
    room = np.empty(blocks.size + _SLACK, np.uint64)
    cipher.update_into(blocks.reshape(-1).view(np.uint8).data, room.view(np.uint8).data)
    out = room[:-_SLACK].reshape(blocks.shape)
    out ^= blocks
    return out
