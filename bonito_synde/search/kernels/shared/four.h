// One value for each base: a vector on the CPU, and four plain numbers in a thread of the GPU.
#pragma once

#include "basics.h"

#if defined(__SSE2__) && !defined(SYNDE_GPU)
#include <immintrin.h>
#endif

namespace synde {

#ifdef SYNDE_GPU

struct alignas(16) Four {
    float of[4];

    // An array that is indexed by a variable would have to leave the registers.
    float operator[](int base) const { return base == 0 ? of[0] : base == 1 ? of[1] : base == 2 ? of[2] : of[3]; }
};

#define SYNDE_FOR_EACH_BASE(op)                                                                                       \
    inline Four operator op(Four a, Four b) { return {a[0] op b[0], a[1] op b[1], a[2] op b[2], a[3] op b[3]}; }      \
    inline Four operator op(Four a, float b) { return a op Four{b, b, b, b}; }                                        \
    inline Four operator op(float a, Four b) { return Four{a, a, a, a} op b; }
SYNDE_FOR_EACH_BASE(+)
SYNDE_FOR_EACH_BASE(-)
SYNDE_FOR_EACH_BASE(*)
SYNDE_FOR_EACH_BASE(/)
#undef SYNDE_FOR_EACH_BASE

inline Four& operator+=(Four& a, Four b) { return a = a + b; }
inline Four larger(Four a, Four b) { return {larger(a[0], b[0]), larger(a[1], b[1]), larger(a[2], b[2]), larger(a[3], b[3])}; }
inline Four four_at(const float* from) { return {from[0], from[1], from[2], from[3]}; }
inline int lowest_bit(unsigned bits) { return __ffs(bits) - 1; }

#else

typedef float Four __attribute__((vector_size(16), may_alias));

inline Four four_at(const float* from) {
    Four values;
    memcpy(&values, from, sizeof values);
    return values;
}
inline int lowest_bit(unsigned bits) { return __builtin_ctz(bits); }

#endif

inline Four swap_neighbours(Four v) { return Four{v[1], v[0], v[3], v[2]}; }
inline Four swap_halves(Four v) { return Four{v[2], v[3], v[0], v[1]}; }

inline float sum(Four v) {
    v += swap_halves(v);
    return v[0] + v[1];
}

inline float largest(Four v) {
    v = larger(v, swap_halves(v));
    return larger(v[1], v[0]);
}

// 1 for each base whose bit is set, and 0 for the others.
inline Four ones_for(uint64_t bases) { return Four{float(bases & 1), float(bases >> 1 & 1), float(bases >> 2 & 1), float(bases >> 3 & 1)}; }

// A bit for each base whose value exceeds `least`.
inline unsigned bases_above(Four values, float least) {
#if defined(__SSE2__) && !defined(SYNDE_GPU)
    return _mm_movemask_ps((__m128)(values > least));
#else
    return (values[0] > least) | (values[1] > least) << 1 | (values[2] > least) << 2 | (values[3] > least) << 3;
#endif
}

}  // namespace synde
