/* ifma.h with its two instructions written in plain C, so that any machine can test it. Slow. */
#include "machine.h"

#define KERNEL emulated_kernel
#define NAME "ifma-emulated"
#define TARGET

/* Wide vectors pass only between static functions, so their calling convention does not matter. */
#pragma GCC diagnostic ignored "-Wpsabi"

typedef long long lane __attribute__((vector_size(64), may_alias));

static int usable(void) { return 1; }

/* In each lane, multiply the low 52 bits of a and b and add 52 bits of the product, from `shift` up. */
static __attribute__((noinline)) lane madd52(lane sum, lane a, lane b, int shift) {
    const uint64_t mask = ((uint64_t)1 << 52) - 1;
    for (int i = 0; i < 8; i++) {
        unsigned __int128 product = (unsigned __int128)((uint64_t)a[i] & mask) * ((uint64_t)b[i] & mask);
        sum[i] = (long long)((uint64_t)sum[i] + ((uint64_t)(product >> shift) & mask));
    }
    return sum;
}

#define madd52lo(sum, a, b) madd52(sum, a, b, 0)
#define madd52hi(sum, a, b) madd52(sum, a, b, 52)

#include "ifma.h"
