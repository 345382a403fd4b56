/* What the Python binding (aes_module.c) and the loops of oblivious transfer agree on.
 *
 * A block is 16 bytes. E(k, i) is AES-128 under the key k xor i, where i is a little-endian number.
 * aes_plain.py defines the same loops in numpy. No branch and no address depends on anything but
 * lengths. Buffers need no alignment, and no output overlaps an input. */
#ifndef TPAILLIER_AES_H
#define TPAILLIER_AES_H

#include <stddef.h>
#include <stdint.h>

enum {
    COLUMNS = 128,
    MIN_FIELD_BITS = 4,
    MAX_FIELD_BITS = 6,
    ROWS_PER_KEY = 1 << 13,
    MAX_BLOCKS = 512, /* of a column that is hashed */
    MAX_LEVELS = 5
};

/* `count` trees of 2^levels leaves each. Level 0 has node 1 = sums[0][t] and node 0 = node 1 xor `root`. On each
 * later level n, node v gives node v + 2^n = E(key, n)(y) xor y, where y = (low xor high, low) for its 64-bit halves,
 * and is then XORed with that. Unless `digits` is NULL, the two children of node digits[t] mod 2^n are then XORed
 * with the block that makes sums[n][t] the XOR of the level's upper half.
 * sums: count blocks, or with digits, levels x count. digits: count bytes. 1 <= levels <= MAX_LEVELS. */
typedef struct {
    const uint8_t *key, *root, *sums, *digits;
    size_t levels, count;
} forest;

typedef struct {
    const char *name;
    int (*usable)(void);

    /* The seeds come in groups of 2^bits, and there are COLUMNS / bits groups, rounded up. Each seed is the key for
     * `blocks` blocks: the encryptions of (first, nonce), (first + 1, nonce) and so on. A group's row of `totals` is
     * the XOR of its streams, and its row b of `columns` that of the streams whose number has bit b set. Rows past
     * COLUMNS are dropped. totals: groups x blocks. columns: COLUMNS x blocks. */
    void (*expand)(uint8_t *totals, uint8_t *columns, const uint8_t *seeds, size_t bits, uint64_t nonce,
                   uint64_t first, size_t blocks);

    /* COLUMNS x blocks of `columns` to 128 x blocks rows of one block. */
    void (*transpose)(uint8_t *rows, const uint8_t *columns, size_t blocks);

    /* For each of `count` columns, GHASH of its blocks and then a block of zeros. `key` is GHASH's key in the form
     * that POLYVAL takes it (RFC 8452, appendix A). blocks <= MAX_BLOCKS. out: count blocks. */
    void (*ghash)(uint8_t *out, const uint8_t *key, const uint8_t *columns, size_t count, size_t blocks);

    /* Block j of G(x, n) is E(key, 2^32 n + j)(x) xor x. Pad i is G(row i xor flip, (first + i) / ROWS_PER_KEY).
     * out: words x count 32-bit words. */
    void (*pads)(uint8_t *out, const uint8_t *key, const uint8_t *rows, const uint8_t *flip, size_t count,
                 size_t first, size_t words);

    /* The XOR of the upper half of each level of each tree. out: levels x count blocks. */
    void (*level_sums)(uint8_t *out, const forest *trees);

    /* For each 32-bit word of G and each tree, the sum of G(leaf v, 0), and then that of v G(leaf v, 0).
     * out: 2 x words x count 64-bit numbers. */
    void (*leaf_sums)(uint8_t *out, const uint8_t *key, const forest *trees, size_t words);
} aes_kernel;

#ifdef __x86_64__
extern const aes_kernel aesni_kernel, vaes256_kernel, vaes512_kernel;
#endif

#endif
