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

/* The round keys of E(key, index). With four equal columns, a last round is the S-box alone. */
STEP void set_key(schedule *keys, const uint8_t *key, uint64_t index) {
    static const int CONSTANTS[] = {1, 2, 4, 8, 16, 32, 64, 128, 27, 54};
    __m128i k = keys->round[0] = _mm_loadu_si128((const __m128i *)key) ^ _mm_set_epi64x(0, (long long)index);
    UNROLLED for (int r = 0; r < 10; r++) {
        __m128i word = _mm_shuffle_epi8(k, _mm_set1_epi32(0x0c0f0e0d));
        k ^= _mm_slli_si128(k, 4);
        k ^= _mm_slli_si128(k, 8);
        keys->round[r + 1] = k ^= _mm_aesenclast_si128(word, _mm_set1_epi32(CONSTANTS[r]));
    }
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

LOOP void expand(uint8_t *totals, uint8_t *columns, const uint8_t *seeds, size_t bits, uint64_t nonce,
                 uint64_t first, size_t blocks) {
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
            for (size_t part = 0; part < field / FOLD; part++) {
                for (size_t v = 0; v < FOLD; v++) encrypt(&streams[v], &counters, &keys[FOLD * part + v]);
                fold(sums, streams, part);
            }
            const size_t size = 16 * (blocks - at);
            copy(totals + 16 * (group * blocks + at), &sums[0], size, sizeof(tile));
            for (size_t bit = 0; bit < least(bits, COLUMNS - group * bits); bit++)
                copy(columns + 16 * ((group * bits + bit) * blocks + at), &sums[1 + bit], size, sizeof(tile));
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

/* (low + middle x^64 + high x^128) / x^128 in POLYVAL's field. */
STEP __m128i reduce(__m128i low, __m128i middle, __m128i high) {
    const __m128i modulus = _mm_set_epi64x((long long)UINT64_C(0xc200000000000000), 1);
    middle ^= _mm_shuffle_epi32(low, 0x4e) ^ _mm_clmulepi64_si128(low, modulus, 0x10);
    return high ^ _mm_shuffle_epi32(middle, 0x4e) ^ _mm_clmulepi64_si128(middle, modulus, 0x10);
}

LOOP void ghash(uint8_t *out, const uint8_t *key, const uint8_t *columns, size_t count, size_t blocks) {
    const __m128i h = _mm_loadu_si128((const __m128i *)key);
    const __m128i reversed = _mm_set_epi64x(0x0001020304050607, 0x08090a0b0c0d0e0f);
    __m128i powers[MAX_BLOCKS + LANES], p = h;
    memset(powers + blocks, 0, sizeof(vector));
    for (size_t i = blocks; i--;) {
        const __m128i middle = _mm_clmulepi64_si128(p, h, 0x01) ^ _mm_clmulepi64_si128(p, h, 0x10);
        powers[i] = p = reduce(_mm_clmulepi64_si128(p, h, 0x00), middle, _mm_clmulepi64_si128(p, h, 0x11));
    }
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
        _mm_storeu_si128((__m128i *)out + c, _mm_shuffle_epi8(hash, reversed));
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

/* The leaves of the tile of trees that starts at tree `at`, and the sums of their levels before any is mended. */
STEP void grow(tile *nodes, tile *sums, const forest *trees, const schedule *keys, size_t at) {
    const vector swap = SPLAT(_mm_set_epi64x(0x0706050403020100, 0x0f0e0d0c0b0a0908));
    const vector low = SPLAT(_mm_set_epi64x(0, -1)), root = SPLAT(_mm_loadu_si128((const __m128i *)trees->root));
    const size_t count = least(TILE, trees->count - at);
    tile digits = {0}, wanted = {0}, y;
    copy(&nodes[1], trees->sums + 16 * at, 16 * count, sizeof(tile));
    UNROLLED for (int i = 0; i < DEPTH; i++) nodes[0].v[i] = nodes[1].v[i] ^ root;
    sums[0] = nodes[1];
    for (size_t t = 0; trees->digits && t < count; t++) digits.blocks[t] = (__m128)_mm_set1_epi64x(trees->digits[at + t]);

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
        grow(nodes, sums, trees, keys, at);
        for (size_t level = 0; level < trees->levels; level++)
            copy(out + 16 * (level * trees->count + at), &sums[level], 16 * (trees->count - at), sizeof(tile));
    }
}

/* Sums of the words of blocks, in 64 bits each: words 0 and 2 in `even`, and 1 and 3 in `odd`. */
typedef struct {
    tile even, odd;
} word_sums;

STEP void store_sums(uint8_t *out, size_t stride, const word_sums *sums, size_t count, size_t words) {
    UNROLLED for (size_t w = 0; w < 4; w++) {
        if (w >= words) break;
        const __m128 *blocks = (w % 2 ? &sums->odd : &sums->even)->blocks;
        __m128 row[TILE / 2];
        UNROLLED for (int i = 0; i < TILE; i += 2)
            row[i / 2] = w < 2 ? _mm_movelh_ps(blocks[i], blocks[i + 1]) : _mm_movehl_ps(blocks[i + 1], blocks[i]);
        copy(out + w * stride, row, 8 * count, sizeof row);
    }
}

/* The plain and the weighted sums of a xor b. Going from the last tile down and adding up the running sums counts
 * tile v just v times. The sum of the even words is that of whole 64-bit numbers, less that of the odd words. */
STEP void add_up(word_sums *plain, word_sums *weighted, const tile *a, const tile *b, size_t count) {
    for (int i = 0; i < TILE / WIDE; i++) {
        wide whole = {0}, odd = {0}, all_whole = {0}, all_odd = {0};
        UNROLLED for (size_t v = count; v--;) {
            const wide pad = a[v].w[i] ^ b[v].w[i];
            all_whole += whole, all_odd += odd;
            whole += pad, odd += pad >> 32;
        }
        plain->even.w[i] = whole - (odd << 32), plain->odd.w[i] = odd;
        weighted->even.w[i] = all_whole - (all_odd << 32), weighted->odd.w[i] = all_odd;
    }
}

LOOP void leaf_sums(uint8_t *out, const uint8_t *key, const forest *trees, size_t words) {
    enum { KEYS = 32 }; /* The trees are grown again for each run of this many blocks. */
    const size_t leaves = (size_t)1 << trees->levels, count = trees->count;
    schedule level_keys[MAX_LEVELS], keys[KEYS];
    tile in[MAX_LEAVES] = {0}, x[MAX_LEAVES], sums[MAX_LEVELS];
    set_level_keys(level_keys, trees);
    for (size_t first = 0; first < words; first += 4 * KEYS) {
        const size_t end = least(words, first + 4 * KEYS);
        for (size_t w = first; w < end; w += 4) set_key(&keys[(w - first) / 4], key, w / 4);
        for (size_t at = 0; at < count; at += TILE) {
            grow(in, sums, trees, level_keys, at);
            for (size_t w = first; w < end; w += 4) {
                word_sums plain, weighted;
                for (size_t v = 0; v < leaves; v++) encrypt(&x[v], &in[v], &keys[(w - first) / 4]);
                add_up(&plain, &weighted, x, in, leaves);
                store_sums(out + 8 * (w * count + at), 8 * count, &plain, count - at, words - w);
                store_sums(out + 8 * ((words + w) * count + at), 8 * count, &weighted, count - at, words - w);
            }
        }
    }
}
