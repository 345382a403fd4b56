/* Runs a job (machine.h) on the including file's lanes, and defines that file's KERNEL. */
#include <stdlib.h>
#include <string.h>

#include "montgomery.h"

typedef uint64_t lane_bits __attribute__((vector_size(sizeof(lane)), may_alias));

typedef struct {
    ring ring;
    const job *job;
    size_t size;         /* limbs in a residue */
    size_t item[LANES];  /* a short last group repeats the last item */
    lane *cube, *one;    /* the residues R^3 and R */
    lane *registers;
    lane_bits *masks;    /* one for each table entry: all ones in the lanes that chose it */
} machine;

/* The low `width` bits as a limb, with what remains in `carry`. */
static inline limb cut_limb(uint64_t bits, size_t width, int64_t *carry) {
    const int64_t base = (int64_t)1 << width;
    int64_t value = (int64_t)(bits & (uint64_t)(base - 1)) + *carry;
    *carry = SIGNED_LIMBS ? (value + base / 2) >> width : 0;
    return (limb)(value - *carry * base);
}

/* Write `count` limbs, `stride` bytes apart, of a number below 2^(count width - 2). Reads up to 8 bytes
 * past the last limb's first byte. */
static void read_limbs(void *out, size_t stride, const uint8_t *bytes, size_t count, size_t width) {
    int64_t carry = 0;
    for (size_t i = 0; i < count; i++) {
        uint64_t word;
        memcpy(&word, bytes + i * width / 8, sizeof word);
        limb value = cut_limb(word >> (i * width % 8), width, &carry);
        memcpy((uint8_t *)out + i * stride, &value, sizeof value);
    }
}

/* See `kernel` in machine.h, as for `run` below. */
static void to_limbs(uint8_t *out, const uint8_t *digits, size_t count, layout shape) {
    for (size_t i = 0; i < count; i++)
        read_limbs(out + i * shape.limbs * sizeof(limb), sizeof(limb), digits + i * shape.bytes, shape.limbs,
                   shape.width);
}

/* Fill lane `which` of `count` limbs, under the bounds of read_limbs. */
INLINE void read_lane(lane *out, int which, const uint8_t *bytes, size_t count, const machine *vm) {
    read_limbs((limb *)out + which, sizeof(lane), bytes, count, vm->job->shape.width);
}

/* Write one lane of `count` column sums, whose total lies in [0, 2^(count width)), as `size` bytes.
 * `size` is at least 8 more than the total needs. */
INLINE void write_lane(uint8_t *out, size_t size, const lane *sums, int which, size_t count, size_t width) {
    int64_t carry = 0;
    uint64_t pending = 0;
    memset(out, 0, size);
    for (size_t i = 0; i < count; i++) {
        size_t held = i * width % 8;
        carry += (int64_t)sums[i][which];
        pending |= ((uint64_t)carry & (((uint64_t)1 << width) - 1)) << held;
        memcpy(out + i * width / 8, &pending, sizeof pending);
        pending >>= (held + width) / 8 * 8;
        carry >>= width;
    }
}

/* out = x / R for a residue, which may be `out`. */
static TARGET void divide_by_radix(lane *out, const lane *x, const ring *m) {
    memset(m->wide, 0, 2 * m->n * m->digits * sizeof(lane));
    for (size_t d = 0; d < m->digits; d++) memcpy(m->wide + 2 * m->n * d, x + m->n * d, m->n * sizeof(lane));
    reduce(out, m);
}

/* Set up the ring, `cube` and `one` for the items now in the lanes. */
static TARGET void load_moduli(machine *vm) {
    const job *work = vm->job;
    ring *m = &vm->ring;
    for (int l = 0; l < LANES; l++) {
        size_t record = work->shared_modulus ? 0 : vm->item[l];
        const uint8_t *bytes = work->moduli + record * (1 + m->digits) * work->shape.bytes;
        read_lane(m->modulus, l, bytes, m->n, vm);
        for (size_t d = 0; d < m->digits; d++)
            read_lane(vm->cube + m->n * d, l, bytes + (1 + d) * work->shape.bytes, m->n, vm);

        /* An odd number is its own inverse mod 8, and each Newton step doubles the bits that are right. */
        uint64_t low, inverse;
        int64_t carry = 0;
        memcpy(&low, bytes, sizeof low);
        inverse = low;
        for (int step = 0; step < 5; step++) inverse *= 2 - low * inverse;
        m->inverse[l] = cut_limb(0 - inverse, work->shape.width, &carry);
    }
    divide_by_radix(vm->one, vm->cube, m);
    divide_by_radix(vm->one, vm->one, m);
}

/* Reducing x < N^digits as one wide number gives the digits of x / R with no long division.
 * `out` is a register. */
static TARGET void load_input(lane *out, size_t input, machine *vm) {
    const job *work = vm->job;
    const ring *m = &vm->ring;
    memset(m->wide, 0, 2 * vm->size * sizeof(lane));
    for (int l = 0; l < LANES; l++) {
        size_t number = vm->item[l] * work->inputs_each + input;
        read_lane(m->wide, l, work->inputs + number * m->digits * work->shape.bytes, vm->size, vm);
    }
    reduce(out, m);
    multiply(out, out, vm->cube, m);
}

/* Write register 0 for the first `count` lanes. Adding the modulus makes a signed result positive. */
static TARGET void store_results(machine *vm, size_t count) {
    const job *work = vm->job;
    const ring *m = &vm->ring;
    const size_t size = m->digits * work->shape.bytes;
    lane *x = vm->registers;
    divide_by_radix(x, x, m);
    memset(m->wide, 0, vm->size * sizeof(lane));
    memcpy(m->wide, x, m->n * sizeof(lane));
    if (m->digits == 2) {
        add_product(m->wide, x + m->n, m->modulus, m);
        add_product(m->wide, m->modulus, m->modulus, m);
    } else {
        for (size_t i = 0; i < m->n; i++) m->wide[i] += m->modulus[i];
    }
    for (size_t l = 0; l < count; l++)
        write_lane(work->results + vm->item[l] * size, size, m->wide, (int)l, vm->size, work->shape.width);
}

/* Turn each lane's secret index into vm->masks. This is the only place that reads a secret. */
static TARGET void make_masks(machine *vm, const instruction *step) {
    lane_bits index = {0};
    for (int l = 0; l < LANES; l++) {
        const uint8_t *secret = vm->job->secrets + vm->item[l] * vm->job->secret_bytes;
        uint64_t value = 0;
        for (size_t i = 0; i < step->operand; i++) {
            size_t bit = step->offset + i * step->stride;
            value |= (uint64_t)(secret[bit / 8] >> (bit % 8) & 1) << i;
        }
        index[l] = value;
    }
    for (uint64_t entry = 0; entry < (uint64_t)1 << step->operand; entry++)
        vm->masks[entry] = 0 - (((index ^ entry) - 1) >> 63);
    /* The compiler must forget that these are masks, or it might skip the loads that they discard. */
    __asm__ volatile("" : : "r"(vm->masks) : "memory");
}

/* Limb i of a table that holds whole lanes, or one limb for all of them. */
INLINE lane_bits table_limb(const void *table, size_t i, int shared) {
    if (!shared) return ((const lane_bits *)table)[i];
    limb value;
    memcpy(&value, (const uint8_t *)table + i * sizeof value, sizeof value);
    return (lane_bits)broadcast(value);
}

/* Read all entries, `group` at a time, and keep in each lane the one chosen. `out` is outside the table. */
INLINE void scan(lane *out, const void *table, size_t entries, int group, int shared, const machine *vm) {
    lane_bits *restrict kept = (lane_bits *)out;
    const size_t size = vm->size;
    memset(kept, 0, size * sizeof(lane));
    for (size_t entry = 0; entry < entries; entry += group) {
        lane_bits masks[8];
        _Pragma("GCC unroll 8") for (int j = 0; j < group; j++) masks[j] = vm->masks[entry + j];
        for (size_t i = 0; i < size; i++) {
            lane_bits bits = kept[i];
            _Pragma("GCC unroll 8") for (int j = 0; j < group; j++)
                bits |= masks[j] & table_limb(table, (entry + j) * size + i, shared);
            kept[i] = bits;
        }
    }
}

/* out = the entry that each lane's secret names, among 2^operand <= 2^MAX_WIDTH. */
INLINE void choose(lane *out, const void *table, int shared, const instruction *step, machine *vm) {
    const size_t entries = (size_t)1 << step->operand;
    make_masks(vm, step);
    if (entries >= 8)
        scan(out, table, entries, 8, shared, vm);
    else
        scan(out, table, entries, 2, shared, vm);
}

/* Carry out one instruction that module.c has found valid. */
static TARGET void execute(machine *vm, const instruction *step) {
    const size_t size = vm->size;
    lane *r = vm->registers, *target = r + step->target * size;
    switch (step->opcode) {
    case OP_ONE:
        memcpy(target, vm->one, size * sizeof(lane));
        break;
    case OP_LOAD:
        load_input(target, step->source, vm);
        break;
    case OP_SQUARE:
        if (step->target != step->source) memcpy(target, r + step->source * size, size * sizeof(lane));
        for (uint32_t i = 0; i < step->operand; i++) square(target, target, &vm->ring);
        break;
    case OP_MULTIPLY:
        multiply(target, r + step->source * size, r + step->operand * size, &vm->ring);
        break;
    case OP_SELECT:
        choose(target, r + step->source * size, 0, step, vm);
        break;
    case OP_LOOKUP:
        choose(target, vm->job->table + step->source * size * sizeof(limb), 1, step, vm);
        break;
    }
}

/* The barrier keeps the compiler from dropping a store to memory that is about to be released. */
static void wipe(void *memory, size_t size) {
    memset(memory, 0, size);
    __asm__ volatile("" : : "r"(memory) : "memory");
}

static TARGET int run(const job *work) {
    const size_t n = work->shape.limbs, size = n * work->digits;
    /* The modulus; wide (twice a residue), quotient, cube and one; the registers; the masks. */
    const size_t bytes = (n + (5 + work->registers) * size + ((size_t)1 << MAX_WIDTH)) * sizeof(lane);
    void *memory;
    if (posix_memalign(&memory, 64, bytes)) return -1;
    memset(memory, 0, bytes);

    unsigned saved = enter();
    machine vm = {.job = work, .size = size};
    vm.ring = (ring){.radix = make_radix(work->shape.width), .n = n, .digits = work->digits, .modulus = memory};
    vm.ring.wide = vm.ring.modulus + n;
    vm.ring.quotient = vm.ring.wide + 2 * size;
    vm.cube = vm.ring.quotient + size;
    vm.one = vm.cube + size;
    vm.registers = vm.one + size;
    vm.masks = (lane_bits *)(vm.registers + work->registers * size);

    for (size_t first = 0; first < work->items; first += LANES) {
        size_t count = work->items - first < LANES ? work->items - first : LANES;
        for (size_t l = 0; l < LANES; l++) vm.item[l] = first + (l < count ? l : count - 1);
        if (first == 0 || !work->shared_modulus) load_moduli(&vm);
        for (size_t i = 0; i < work->steps; i++) {
            instruction step;
            memcpy(&step, work->program + i * sizeof step, sizeof step);
            execute(&vm, &step);
        }
        store_results(&vm, count);
    }

    leave(saved);
    wipe(&vm, sizeof vm);
    wipe(memory, bytes);
    free(memory);
    return 0;
}

const kernel KERNEL = {NAME, LANES, usable, limb_width, to_limbs, run};
