/* Run under Valgrind by `make taint`. Every input but the lengths is left uninitialised, so Memcheck reports any
 * branch or address that depends on one. The argument "powers" or "transfers" adds a deliberate leak there. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "aes.h"
#include "machine.h"

enum { ITEMS = 9, LIMBS = 12, ENTRIES = 8 };

static const instruction PROGRAM[] = {
    {OP_ONE, 2, 0, 0, 0, 0},      {OP_LOAD, 3, 0, 0, 0, 0},   {OP_SQUARE, 4, 3, 2, 0, 0},
    {OP_MULTIPLY, 5, 4, 3, 0, 0}, {OP_SELECT, 0, 2, 3, 0, 1}, {OP_SELECT, 1, 2, 1, 3, 1},
    {OP_MULTIPLY, 0, 0, 1, 0, 0}, {OP_LOOKUP, 1, 0, 3, 0, 2}, {OP_MULTIPLY, 0, 0, 1, 0, 0},
    {OP_LOOKUP, 1, 0, 2, 1, 2},   {OP_MULTIPLY, 0, 0, 1, 0, 0}};

static int exercise(const kernel *k, size_t digits, int leak) {
    const size_t width = k->limb_width(512), bytes = (LIMBS * width + 7) / 8 + 8;
    uint8_t *tainted = malloc(1 << 16), *table = malloc(1 << 16), *results = malloc(1 << 16);
    if (!tainted || !table || !results) return 1;
    job work = {.shape = {LIMBS, width, bytes}, .digits = digits, .items = ITEMS, .inputs_each = 1,
                .secret_bytes = 1, .registers = 2 + ENTRIES, .steps = sizeof PROGRAM / sizeof *PROGRAM,
                .program = (const uint8_t *)PROGRAM, .moduli = tainted, .inputs = tainted,
                .secrets = tainted, .table = table, .results = results};
    k->to_limbs(table, tainted, ENTRIES * digits, work.shape);
    int failed = k->run(&work);
    /* Branching on a result also shows that the taint went all the way through. */
    if (leak && results[0] & 1) puts("odd");
    printf("%s, %zu-digit residues\n", k->name, digits);
    free(tainted), free(table), free(results);
    return failed;
}

static int exercise_aes(const aes_kernel *k, int leak) {
    enum { BLOCKS = 11, TREES = 37, WORDS = 39 };
    uint8_t *tainted = malloc(1 << 16), *a = calloc(1, 1 << 16), *b = calloc(1, 1 << 16);
    if (!tainted || !a || !b) return 1;
    k->expand(a, b, tainted, tainted, MAX_FIELD_BITS, 7, 5, BLOCKS);
    k->transpose(a, b, BLOCKS);
    k->tags(b, tainted, a, COLUMNS, BLOCKS);
    k->pads(a, tainted, b, tainted, TREES, ROWS_PER_KEY - 9, WORDS);
    memcpy(b, a, 1 << 16);
    k->level_sums(a, &(forest){tainted, tainted, b, NULL, MAX_LEVELS, TREES});
    const forest built = {tainted, tainted, a, NULL, MAX_LEVELS, TREES};
    const forest held = {tainted, tainted, a, tainted, 4, TREES};
    k->products(b, b + (1 << 15), tainted, &built, &(factors){tainted, tainted, 3, WORDS / 3, TREES, 1});
    k->products(b, b + (1 << 15), tainted, &held, &(factors){tainted, NULL, 3, WORDS / 3, TREES, 0});
    k->pack(a, b, TREES, 29);
    k->unpack(b, a, TREES, 29);
    if (leak && b[0] & 1) puts("odd");
    printf("%s\n", k->name);
    free(tainted), free(a), free(b);
    return 0;
}

int main(int count, char **arguments) {
    const char *leak = count > 1 ? arguments[1] : "";
    int failed = 0;
    for (size_t digits = 1; digits <= 2; digits++) {
        failed |= exercise(&emulated_kernel, digits, !strcmp(leak, "powers"));
#ifdef __x86_64__
        if (avx2_kernel.usable()) failed |= exercise(&avx2_kernel, digits, !strcmp(leak, "powers"));
#endif
    }
#ifdef __x86_64__
    /* Valgrind has no VAES. Those versions are the same source on wider vectors. */
    if (aesni_kernel.usable()) failed |= exercise_aes(&aesni_kernel, !strcmp(leak, "transfers"));
#endif
    return failed;
}
