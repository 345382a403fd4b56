/* The loops of aes.h, on vectors of LANES blocks. The including file defines LANES, TARGET (the instructions that
 * they may use), SPLAT (one block to every lane), and these instructions: ROUND, LAST_ROUND, CLMUL and SHUFFLE. */
#include <immintrin.h>
#include <string.h>

#include "aes.h"

#define LOOP static __attribute__((target(TARGET)))
#define STEP static inline __attribute__((target(TARGET), always_inline))
#ifdef __SANITIZE_ADDRESS__ /* GCC cannot unroll a loop whose condition the sanitiser checks. */
#define UNROLLED
#else
#define UNROLLED _Pragma("GCC unroll 16")
#endif

enum {
    DEPTH = 8, /* vectors in flight, which hide the latency of a round */
    TILE = DEPTH * LANES,
    WIDE = LANES < 2 ? 2 : LANES, /* blocks in a vector for sums, which need no AES instruction */
    FOLD = 1 << MIN_FIELD_BITS,   /* streams that are folded at once, in registers */
    MAX_LEAVES = 1 << MAX_LEVELS
};

typedef long long vector __attribute__((vector_size(16 * LANES)));
typedef uint64_t wide __attribute__((vector_size(16 * WIDE)));
typedef union {
    vector v[DEPTH];
    wide w[TILE / WIDE];
    __m128 blocks[TILE];
} tile;
typedef struct {
    __m128i round[11];
} schedule;

STEP size_t least(size_t a, size_t b) { return a < b ? a : b; }

/* A copy of up to `most` bytes. Whole ones, of a size that the compiler knows, need no call. */
STEP void copy(void *to, const void *from, size_t size, size_t most) {
    if (size >= most) memcpy(to, from, most);
    else memcpy(to, from, size);
}

static const int ROUND_CONSTANTS[] = {1, 2, 4, 8, 16, 32, 64, 128, 27, 54};
enum { LAST_WORD = 0x0f0e0d0c, LAST_WORD_ROTATED = 0x0c0f0e0d };

/* A round key from an earlier one and a word of the latest. On four equal columns, a last round is the S-box alone. */
STEP __m128i next_key(__m128i earlier, __m128i latest, int word, int constant) {
    earlier ^= _mm_slli_si128(earlier, 4);
    earlier ^= _mm_slli_si128(earlier, 8);
    return earlier ^ _mm_aesenclast_si128(_mm_shuffle_epi8(latest, _mm_set1_epi32(word)), _mm_set1_epi32(constant));
}

/* The round keys of E(key, index). */
STEP void set_key(schedule *keys, const uint8_t *key, uint64_t index) {
    __m128i k = keys->round[0] = _mm_loadu_si128((const __m128i *)key) ^ _mm_set_epi64x(0, (long long)index);
    UNROLLED for (int r = 0; r < 10; r++)
        keys->round[r + 1] = k = next_key(k, k, LAST_WORD_ROTATED, ROUND_CONSTANTS[r]);
}

STEP void encrypt(tile *out, const tile *in, const schedule *keys) {
    vector x[DEPTH];
    UNROLLED for (int i = 0; i < DEPTH; i++) x[i] = in->v[i] ^ SPLAT(keys->round[0]);
    UNROLLED for (int r = 1; r < 10; r++) {
        UNROLLED for (int i = 0; i < DEPTH; i++) x[i] = ROUND(x[i], SPLAT(keys->round[r]));
    }
    UNROLLED for (int i = 0; i < DEPTH; i++) out->v[i] = LAST_ROUND(x[i], SPLAT(keys->round[10]));
}

/* sums[0] and sums[1 + b] take the total and the column b of streams FOLD part to FOLD part + FOLD - 1. */
STEP void fold(tile *sums, const tile *streams, size_t part) {
    for (int i = 0; i < TILE / WIDE; i++) {
        wide x[FOLD];
        UNROLLED for (int v = 0; v < FOLD; v++) x[v] = streams[v].w[i];
        /* Fold the upper half onto the lower, once for each bit. */
        UNROLLED for (int bit = MIN_FIELD_BITS - 1; bit >= 0; bit--) {
            wide upper = {0};
            UNROLLED for (int v = 0; v < 1 << bit; v++) upper ^= x[v + (1 << bit)], x[v] ^= x[v + (1 << bit)];
            sums[1 + bit].w[i] ^= upper;
        }
        sums[0].w[i] ^= x[0];
        UNROLLED for (int bit = MIN_FIELD_BITS; bit < MAX_FIELD_BITS; bit++) {
            if (FOLD * part >> bit & 1) sums[1 + bit].w[i] ^= x[0];
        }
    }
}

LOOP void expand(uint8_t *totals, uint8_t *columns, const uint8_t *seeds, const uint8_t *secret, size_t bits,
                 uint64_t nonce, uint64_t first, size_t blocks) {
    const size_t field = (size_t)1 << bits;
    for (size_t group = 0; group * bits < COLUMNS; group++) {
        schedule keys[1 << MAX_FIELD_BITS];
        tile counters, streams[FOLD], sums[1 + MAX_FIELD_BITS];
        for (size_t v = 0; v < field; v++) set_key(&keys[v], seeds + 16 * (group * field + v), 0);
        for (size_t at = 0; at < blocks; at += TILE) {
            for (size_t i = 0; i < TILE; i++)
                counters.blocks[i] = (__m128)_mm_set_epi64x((long long)nonce, (long long)(first + at + i));
            UNROLLED for (int s = 0; s <= MAX_FIELD_BITS; s++) {
                UNROLLED for (int i = 0; i < TILE / WIDE; i++) sums[s].w[i] = (wide){0};
            }
            const size_t size = 16 * (blocks - at);
            copy(&sums[0], totals + 16 * (group * blocks + at), size, sizeof(tile));
            for (size_t part = 0; part < field / FOLD; part++) {
                for (size_t v = 0; v < FOLD; v++) encrypt(&streams[v], &counters, &keys[FOLD * part + v]);
                fold(sums, streams, part);
            }
            copy(totals + 16 * (group * blocks + at), &sums[0], size, sizeof(tile));
            for (size_t bit = 0, c = group * bits; bit < bits && c < COLUMNS; bit++, c++) {
                const uint64_t mask = -(uint64_t)(secret[c / 8] >> c % 8 & 1);
                UNROLLED for (int i = 0; i < TILE / WIDE; i++) sums[1 + bit].w[i] ^= sums[0].w[i] & mask;
                copy(columns + 16 * (c * blocks + at), &sums[1 + bit], size, sizeof(tile));
            }
        }
    }
}

/* Each 64 x 64 square of bits is turned by swapping ever smaller blocks across its diagonal. */
typedef uint64_t squares __attribute__((vector_size(32)));

STEP void swap_eight(squares *m, int stride) {
    squares x[8];
    UNROLLED for (int i = 0; i < 8; i++) x[i] = m[i * stride];
    UNROLLED for (int step = 4; step; step /= 2) {
        const int size = step * stride;
        UNROLLED for (int i = 0; i < 8; i++) {
            if (i & step) continue;
            const squares change = (x[i] >> size ^ x[i + step]) & UINT64_MAX / ((UINT64_C(1) << size) + 1);
            x[i + step] ^= change, x[i] ^= change << size;
        }
    }
    UNROLLED for (int i = 0; i < 8; i++) m[i * stride] = x[i];
}

LOOP void transpose(uint8_t *rows, const uint8_t *columns, size_t blocks) {
    squares m[COLUMNS] = {{0}};
    for (size_t at = 0; at < blocks; at += 2) {
        for (size_t c = 0; c < COLUMNS; c++) copy(&m[c], columns + 16 * (c * blocks + at), 16 * (blocks - at), 32);
        for (size_t c = 0; c < 16; c++) swap_eight(m + c / 8 * 64 + c % 8, 8);
        for (size_t c = 0; c < COLUMNS; c += 8) swap_eight(m + c, 1);
        for (size_t r = 0; r < 64; r++) {
            __m128i *out = (__m128i *)(rows + 16 * (128 * at + r));
            const __m256i even = _mm256_unpacklo_epi64((__m256i)m[r], (__m256i)m[64 + r]);
            const __m256i odd = _mm256_unpackhi_epi64((__m256i)m[r], (__m256i)m[64 + r]);
            _mm_storeu_si128(out, _mm256_castsi256_si128(even));
            _mm_storeu_si128(out + 64, _mm256_castsi256_si128(odd));
            if (at + 1 == blocks) continue;
            _mm_storeu_si128(out + 128, _mm256_extracti128_si256(even, 1));
            _mm_storeu_si128(out + 192, _mm256_extracti128_si256(odd, 1));
        }
    }
}

#define POLYVAL_MODULUS _mm_set_epi64x((long long)UINT64_C(0xc200000000000000), 1)

/* (low + middle x^64 + high x^128) / x^128 in POLYVAL's field. */
STEP __m128i reduce(__m128i low, __m128i middle, __m128i high) {
    middle ^= _mm_shuffle_epi32(low, 0x4e) ^ _mm_clmulepi64_si128(low, POLYVAL_MODULUS, 0x10);
    return high ^ _mm_shuffle_epi32(middle, 0x4e) ^ _mm_clmulepi64_si128(middle, POLYVAL_MODULUS, 0x10);
}

STEP __m128i multiply(__m128i a, __m128i b) {
    const __m128i middle = _mm_clmulepi64_si128(a, b, 0x01) ^ _mm_clmulepi64_si128(a, b, 0x10);
    return reduce(_mm_clmulepi64_si128(a, b, 0x00), middle, _mm_clmulepi64_si128(a, b, 0x11));
}

STEP __m128i aes256(const uint8_t *key, __m128i block) {
    __m128i earlier = _mm_loadu_si128((const __m128i *)key), latest = _mm_loadu_si128((const __m128i *)key + 1);
    block ^= earlier;
    for (int r = 0; r < 13; r++) {
        const __m128i next = r % 2 ? next_key(earlier, latest, LAST_WORD, 0)
                                   : next_key(earlier, latest, LAST_WORD_ROTATED, ROUND_CONSTANTS[r / 2]);
        block = _mm_aesenc_si128(block, latest);
        earlier = latest, latest = next;
    }
    return _mm_aesenclast_si128(block, latest);
}

/* GHASH is POLYVAL on reversed blocks, with its key reversed and multiplied by x (RFC 8452, appendix A). */
LOOP void tags(uint8_t *out, const uint8_t *key, const uint8_t *columns, size_t count, size_t blocks) {
    const __m128i reversed = _mm_set_epi64x(0x0001020304050607, 0x08090a0b0c0d0e0f);
    __m128i h = _mm_shuffle_epi8(aes256(key, _mm_setzero_si128()), reversed);
    const __m128i overflow = _mm_srai_epi32(_mm_shuffle_epi32(h, 0xff), 31) & POLYVAL_MODULUS;
    h = _mm_slli_epi64(h, 1) ^ _mm_slli_si128(_mm_srli_epi64(h, 63), 8) ^ overflow;
    const __m128i lengths = _mm_shuffle_epi8(multiply(_mm_set_epi64x((long long)(128 * blocks), 0), h), reversed);
    const __m128i constant = lengths ^ aes256(key, _mm_set_epi32(1 << 24, 0, 0, 0));

    __m128i powers[MAX_BLOCKS + LANES], p = h;
    memset(powers + blocks, 0, sizeof(vector));
    for (size_t i = blocks; i--;) powers[i] = p = multiply(p, h);
    for (size_t c = 0; c < count; c++) {
        vector low = {0}, middle = {0}, high = {0};
        for (size_t at = 0; at < blocks; at += LANES) {
            vector x = {0}, power;
            copy(&x, columns + 16 * (c * blocks + at), 16 * (LANES == 1 ? 1 : blocks - at), sizeof x);
            memcpy(&power, powers + at, sizeof power);
            x = SHUFFLE(x, SPLAT(reversed));
            low ^= CLMUL(x, power, 0x00), high ^= CLMUL(x, power, 0x11);
            middle ^= CLMUL(x, power, 0x01) ^ CLMUL(x, power, 0x10);
        }
        const tile sums = {{low, middle, high}};
        __m128i hash = _mm_setzero_si128();
        for (const __m128 *lane = sums.blocks; lane < sums.blocks + LANES; lane++)
            hash ^= reduce((__m128i)lane[0], (__m128i)lane[LANES], (__m128i)lane[2 * LANES]);
        _mm_storeu_si128((__m128i *)out + c, _mm_shuffle_epi8(hash, reversed) ^ constant);
    }
}

/* The first `words` words of the first `count` blocks of a tile, each word to its own row of `out`. */
STEP void store_words(uint8_t *out, size_t stride, const tile *x, size_t count, size_t words) {
    __m128 rows[4][TILE / 4];
    UNROLLED for (int i = 0; i < TILE / 4; i++) {
        UNROLLED for (int w = 0; w < 4; w++) rows[w][i] = x->blocks[4 * i + w];
        _MM_TRANSPOSE4_PS(rows[0][i], rows[1][i], rows[2][i], rows[3][i]);
    }
    UNROLLED for (size_t w = 0; w < 4; w++) {
        if (w < words) copy(out + w * stride, rows[w], 4 * count, 4 * TILE);
    }
}

LOOP void pads(uint8_t *out, const uint8_t *key, const uint8_t *rows, const uint8_t *flip, size_t count,
               size_t first, size_t words) {
    const vector flips = SPLAT(_mm_loadu_si128((const __m128i *)flip));
    tile in = {0}, x;
    for (size_t start = 0, end; start < count; start = end) {
        end = least(count, start + ROWS_PER_KEY - (first + start) % ROWS_PER_KEY);
        for (size_t w = 0; w < words; w += 4) {
            schedule keys;
            set_key(&keys, key, ((first + start) / ROWS_PER_KEY << 32) + w / 4);
            for (size_t at = start; at < end; at += TILE) {
                copy(&in, rows + 16 * at, 16 * (end - at), sizeof in);
                UNROLLED for (int i = 0; i < DEPTH; i++) in.v[i] ^= flips;
                encrypt(&x, &in, &keys);
                UNROLLED for (int i = 0; i < DEPTH; i++) x.v[i] ^= in.v[i];
                store_words(out + 4 * (w * count + at), 4 * count, &x, end - at, words - w);
            }
        }
    }
}

/* The leaves of the `count` trees from tree `at` on, and the sums of their levels before any is mended. */
STEP void grow(tile *nodes, tile *sums, const forest *trees, const schedule *keys, size_t at, size_t count) {
    const vector swap = SPLAT(_mm_set_epi64x(0x0706050403020100, 0x0f0e0d0c0b0a0908));
    const vector low = SPLAT(_mm_set_epi64x(0, -1)), root = SPLAT(_mm_loadu_si128((const __m128i *)trees->root));
    tile digits = {0}, wanted = {0}, y;
    copy(&nodes[1], trees->sums + 16 * at, 16 * count, sizeof(tile));
    UNROLLED for (int i = 0; i < DEPTH; i++) nodes[0].v[i] = nodes[1].v[i] ^ root;
    sums[0] = nodes[1];
    for (size_t t = 0; trees->digits && t < count; t++)
        digits.blocks[t] = (__m128)_mm_set1_epi64x(trees->digits[at + t]);

    for (size_t level = 1, half = 2; level < trees->levels; level++, half *= 2) {
        tile *const upper = nodes + half;
        for (size_t v = 0; v < half; v++) {
            UNROLLED for (int i = 0; i < DEPTH; i++) y.v[i] = SHUFFLE(nodes[v].v[i], swap) ^ (nodes[v].v[i] & low);
            encrypt(&upper[v], &y, &keys[level]);
            UNROLLED for (int i = 0; i < DEPTH; i++) upper[v].v[i] ^= y.v[i];
        }
        if (trees->digits) copy(&wanted, trees->sums + 16 * (level * trees->count + at), 16 * count, sizeof wanted);
        for (int i = 0; i < TILE / WIDE; i++) {
            wide sum = {0};
            for (size_t v = 0; v < half; v++) sum ^= upper[v].w[i], nodes[v].w[i] ^= upper[v].w[i];
            sums[level].w[i] = sum;
            if (!trees->digits) continue;
            const wide error = sum ^ wanted.w[i];
            wide distance = digits.w[i] & (half - 1);
            for (size_t v = 0; v < half; v++, distance -= 1) {
                const wide fix = error & (wide)(distance == 0);
                nodes[v].w[i] ^= fix, upper[v].w[i] ^= fix;
            }
        }
    }
}

STEP void set_level_keys(schedule *keys, const forest *trees) {
    for (size_t level = 1; level < trees->levels; level++) set_key(&keys[level], trees->key, level);
}

LOOP void level_sums(uint8_t *out, const forest *trees) {
    schedule keys[MAX_LEVELS];
    tile nodes[MAX_LEAVES] = {0}, sums[MAX_LEVELS];
    set_level_keys(keys, trees);
    for (size_t at = 0; at < trees->count; at += TILE) {
        grow(nodes, sums, trees, keys, at, least(TILE, trees->count - at));
        for (size_t level = 0; level < trees->levels; level++)
            copy(out + 16 * (level * trees->count + at), &sums[level], 16 * (trees->count - at), sizeof(tile));
    }
}

/* A word, or a sum of words, for each tree of a tile. */
typedef uint64_t quad __attribute__((vector_size(32)));
typedef struct {
    quad q[TILE / 4];
} row;

STEP void load_words(row *out, const uint8_t *words, size_t count) {
    __m128i narrow[TILE / 4] = {{0}};
    copy(narrow, words, 4 * count, sizeof narrow);
    UNROLLED for (int i = 0; i < TILE / 4; i++) out->q[i] = (quad)_mm256_cvtepu32_epi64(narrow[i]);
}

STEP void store_low_words(uint8_t *words, const row *in, size_t count) {
    const __m256i evens = _mm256_set_epi32(0, 0, 0, 0, 6, 4, 2, 0);
    __m128i narrow[TILE / 4];
    UNROLLED for (int i = 0; i < TILE / 4; i++)
        narrow[i] = _mm256_castsi256_si128(_mm256_permutevar8x32_epi32((__m256i)in->q[i], evens));
    copy(words, narrow, 4 * count, sizeof narrow);
}

STEP void load_bytes(row *out, const uint8_t *bytes, size_t count) {
    int narrow[TILE / 4] = {0};
    if (bytes) copy(narrow, bytes, count, sizeof narrow);
    UNROLLED for (int i = 0; i < TILE / 4; i++) out->q[i] = (quad)_mm256_cvtepu8_epi64(_mm_cvtsi32_si128(narrow[i]));
}

/* The two halves of each block of a tile, each to its own row. */
STEP void split_halves(row *low, row *high, const tile *x) {
    UNROLLED for (int i = 0; i < TILE / 4; i++) {
        __m256i pairs[2];
        memcpy(pairs, &x->blocks[4 * i], sizeof pairs);
        low->q[i] = (quad)_mm256_permute4x64_epi64(_mm256_unpacklo_epi64(pairs[0], pairs[1]), 0xd8);
        high->q[i] = (quad)_mm256_permute4x64_epi64(_mm256_unpackhi_epi64(pairs[0], pairs[1]), 0xd8);
    }
}

/* For each of a block's four words, the plain and the weighted sums of a xor b, over an even `count` of tiles. Going
 * from the last tile down and adding up the running sums counts tile v just v times. The sum of the even words is that
 * of whole 64-bit numbers, less that of the odd words. */
STEP void add_up(row *plain, row *weighted, const tile *a, const tile *b, size_t count) {
    tile sums[4];
    for (int i = 0; i < TILE / WIDE; i++) {
        wide whole = {0}, odd = {0}, all_whole = {0}, all_odd = {0};
        for (size_t v = count; v; v -= 2) {
            UNROLLED for (size_t back = 1; back <= 2; back++) {
                const wide pad = a[v - back].w[i] ^ b[v - back].w[i];
                all_whole += whole, all_odd += odd;
                whole += pad, odd += pad >> 32;
            }
        }
        sums[0].w[i] = whole - (odd << 32), sums[1].w[i] = odd;
        sums[2].w[i] = all_whole - (all_odd << 32), sums[3].w[i] = all_odd;
    }
    UNROLLED for (int w = 0; w < 2; w++) {
        split_halves(&plain[w], &plain[w + 2], &sums[w]);
        split_halves(&weighted[w], &weighted[w + 2], &sums[2 + w]);
    }
}

enum { KEPT_KEYS = 32 }; /* The keys for later blocks of G are worked out again for each tile. */

/* `products` for `count` items of one term, given their trees' leaves. */
STEP void tile_products(uint8_t *sums, uint8_t *message, const uint8_t *key, const schedule *kept, const forest *trees,
                        const factors *x, const tile *leaves, size_t term, size_t item, size_t count) {
    const size_t at = term * x->items + item, terms = trees->count / x->items, field = (size_t)1 << trees->levels;
    row digits, negated, carry, plain[4], weighted[4], own, sent, total = {{{0}}};
    load_bytes(&digits, trees->digits ? trees->digits + at : NULL, count);
    load_bytes(&negated, x->negated ? x->negated + at : NULL, count);
    for (size_t number = 0, word = 0; number < x->length; number++) {
        carry = negated;
        for (size_t limb = 0; limb < x->limbs; limb++, word++) {
            if (word % 4 == 0) {
                tile pads[MAX_LEAVES];
                schedule later;
                if (word / 4 >= KEPT_KEYS) set_key(&later, key, word / 4);
                const schedule *keys = word / 4 < KEPT_KEYS ? &kept[word / 4] : &later;
                for (size_t v = 0; v < field; v++) encrypt(&pads[v], &leaves[v], keys);
                add_up(plain, weighted, pads, leaves, field);
            }
            const size_t plane = limb * x->length + number;
            uint8_t *const sent_at = message + 4 * (plane * trees->count + at);
            uint8_t *const total_at = sums + 8 * (plane * x->items + item);
            if (x->same) {
                uint32_t same;
                memcpy(&same, x->numbers + 4 * (plane * terms + term), sizeof same);
                UNROLLED for (int i = 0; i < TILE / 4; i++) own.q[i] = (quad){0} + same;
            } else {
                load_words(&own, x->numbers + 4 * (plane * trees->count + at), count);
            }
            if (trees->digits) load_words(&sent, sent_at, count);
            copy(&total, total_at, 8 * count, sizeof total);
            UNROLLED for (int i = 0; i < TILE / 4; i++) {
                const quad u = plain[word % 4].q[i], v = weighted[word % 4].q[i];
                const quad factor = (own.q[i] ^ -negated.q[i] >> 32) + carry.q[i];
                if (trees->digits) {
                    total.q[i] += digits.q[i] * (sent.q[i] + factor - u) + v;
                    carry.q[i] = (quad){0};
                } else {
                    total.q[i] -= v;
                    sent.q[i] = u + factor;
                    carry.q[i] = sent.q[i] >> 32;
                }
            }
            copy(total_at, &total, 8 * count, sizeof total);
            if (!trees->digits) store_low_words(sent_at, &sent, count);
        }
    }
}

LOOP void products(uint8_t *sums, uint8_t *message, const uint8_t *key, const forest *trees, const factors *x) {
    schedule level_keys[MAX_LEVELS], kept[KEPT_KEYS];
    tile leaves[MAX_LEAVES] = {0}, unused[MAX_LEVELS];
    set_level_keys(level_keys, trees);
    for (size_t j = 0; j < KEPT_KEYS && 4 * j < x->limbs * x->length; j++) set_key(&kept[j], key, j);
    for (size_t term = 0; term * x->items < trees->count; term++) {
        for (size_t item = 0; item < x->items; item += TILE) {
            const size_t count = least(TILE, x->items - item);
            grow(leaves, unused, trees, level_keys, term * x->items + item, count);
            tile_products(sums, message, key, kept, trees, x, leaves, term, item, count);
        }
    }
}

LOOP void pack(uint8_t *packed, const uint8_t *words, size_t count, size_t bits) {
    uint64_t waiting = 0;
    size_t filled = 0;
    for (size_t i = 0; i < count; i++) {
        uint32_t word;
        memcpy(&word, words + 4 * i, 4);
        waiting |= (uint64_t)(word & ((UINT32_C(1) << bits) - 1)) << filled;
        if ((filled += bits) < 32) continue;
        word = (uint32_t)waiting;
        memcpy(packed, &word, 4);
        packed += 4, waiting >>= 32, filled -= 32;
    }
    for (size_t i = 0; 8 * i < filled; i++) packed[i] = (uint8_t)(waiting >> 8 * i);
}

LOOP void unpack(uint8_t *words, const uint8_t *packed, size_t count, size_t bits) {
    const size_t size = (count * bits + 7) / 8;
    for (size_t i = 0, at = 0; i < count; i++, at += bits) {
        uint64_t window = 0;
        if (at / 8 + 8 <= size) memcpy(&window, packed + at / 8, 8);
        else for (size_t byte = size; byte-- > at / 8;) window = window << 8 | packed[byte];
        const uint32_t word = (uint32_t)(window >> at % 8) & ((UINT32_C(1) << bits) - 1);
        memcpy(words + 4 * i, &word, 4);
    }
}
