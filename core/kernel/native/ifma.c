/* ifma.h on the processor's AVX-512 IFMA instructions. */
#include "machine.h"

#ifdef __x86_64__
#include <immintrin.h>

#define KERNEL ifma_kernel
#define NAME "ifma"
#define TARGET __attribute__((target("avx512f,avx512ifma")))
#define madd52lo _mm512_madd52lo_epu64
#define madd52hi _mm512_madd52hi_epu64

typedef __m512i lane;

/* The compiler's check includes whether the operating system saves the 512-bit registers. */
static int usable(void) { return __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512ifma"); }

#include "ifma.h"
#endif
