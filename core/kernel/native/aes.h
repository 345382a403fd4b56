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
    FIELD_BITS = 4,
    FIELD = 1 << FIELD_BITS,
    GROUPS = COLUMNS / FIELD_BITS,
    ROWS_PER_KEY = 1 << 13,
    MAX_BLOCKS = 512, /* of a column that is hashed */
    MAX_LEAVES = 16
};

typedef struct {
    const char *name;
    int (*usable)(void);

    /* Each of GROUPS x FIELD seeds gives `blocks` blocks in counter mode, from number `first` on. A group's
     * row of `totals` is the XOR of its streams, and its row b of `columns` that of the streams whose
     * number has bit b set. totals: GROUPS x blocks. columns: COLUMNS x blocks. */
    void (*expand)(uint8_t *totals, uint8_t *columns, const uint8_t *seeds, uint64_t first, size_t blocks);

    /* COLUMNS x blocks of `columns` to 128 x blocks rows of one block. */
    void (*transpose)(uint8_t *rows, const uint8_t *columns, size_t blocks);

    /* For each of `count` columns, GHASH of its blocks and then a block of zeros. `key` is GHASH's key in the form
     * that POLYVAL takes it (RFC 8452, appendix A). blocks <= MAX_BLOCKS. out: count blocks. */
    void (*ghash)(uint8_t *out, const uint8_t *key, const uint8_t *columns, size_t count, size_t blocks);

    /* Block j of G(x, n) is E(key, 2^32 n + j)(x) xor x. Pad i is G(row i xor flip, (first + i) / ROWS_PER_KEY).
     * out: words x count 32-bit words. */
    void (*pads)(uint8_t *out, const uint8_t *key, const uint8_t *rows, const uint8_t *flip, size_t count,
                 size_t first, size_t words);

    /* Node v of each tree gives the children v + s nodes = E(key, 2 nodes + s)(node) xor node, for s = 0, 1.
     * Unless `places` is NULL, fixes[t] is XORed to child places[t] of tree t.
     * parents: nodes x trees blocks. children: 2 nodes x trees. 2 nodes <= MAX_LEAVES. */
    void (*descend)(uint8_t *children, const uint8_t *key, const uint8_t *parents, const uint8_t *places,
                    const uint8_t *fixes, size_t nodes, size_t trees);

    /* For each 32-bit word of G and each tree, the sum of G(leaf v, 0), and then that of v G(leaf v, 0).
     * out: 2 x words x trees 64-bit numbers. leaves: count x trees blocks. count <= MAX_LEAVES. */
    void (*leaf_sums)(uint8_t *out, const uint8_t *key, const uint8_t *leaves, size_t count, size_t trees,
                      size_t words);
} aes_kernel;

#ifdef __x86_64__
extern const aes_kernel aesni_kernel, vaes256_kernel, vaes512_kernel;
#endif

#endif
