// Lanes of float32 and int32: eight with AVX2, otherwise four portable ones, which compile to NEON or SSE2.
// Only this file knows which.
#pragma once

#include <algorithm>
#include <array>
#include <cstdint>
#include <cstring>

#if defined(__SSE2__)
#include <immintrin.h>
#endif

#include "buffer.h"
#include "../shared/four.h"

namespace synde {

#if defined(__AVX2__)
constexpr int LANES = 8;
#else
constexpr int LANES = 4;
#endif

typedef float Floats __attribute__((vector_size(4 * LANES), may_alias));
typedef int32_t Ints __attribute__((vector_size(4 * LANES), may_alias));

template <class Vector, class Scalar>
inline Vector load(const Scalar* from) {
    Vector value;
    std::memcpy(&value, from, sizeof value);
    return value;
}

template <class Vector, class Scalar>
inline void store(Scalar* to, Vector value) {
    std::memcpy(to, &value, sizeof value);
}

inline Floats splat(float value) { return value - Floats{}; }
inline Ints splat(int32_t value) { return value - Ints{}; }
inline Floats where(Ints mask, Floats value) { return (Floats)(mask & (Ints)value); }

#if defined(__AVX2__)

inline Ints lane_numbers() { return Ints{0, 1, 2, 3, 4, 5, 6, 7}; }
inline Floats smaller(Floats a, Floats b) { return _mm256_min_ps(a, b); }
inline Floats larger(Floats a, Floats b) { return _mm256_max_ps(a, b); }
inline Four smaller(Four a, Four b) { return _mm_min_ps(a, b); }
inline Four larger(Four a, Four b) { return _mm_max_ps(a, b); }
inline unsigned bits_of(Ints mask) { return _mm256_movemask_ps((__m256)mask); }
inline Floats permute(Floats v, Ints lanes) { return _mm256_permutevar8x32_ps(v, (__m256i)lanes); }
inline Floats pick(const float* four, Ints bases) {
    return _mm256_permutevar_ps(_mm256_broadcast_ps((const __m128*)four), (__m256i)bases);
}
inline float sum(Floats v) { return sum(Four(_mm256_castps256_ps128(v) + _mm256_extractf128_ps(v, 1))); }
inline float largest(Floats v) {
    return largest(larger<Four>(_mm256_castps256_ps128(v), _mm256_extractf128_ps(v, 1)));
}
inline int sum(Ints v) {
    __m128i half = _mm_add_epi32(_mm256_castsi256_si128((__m256i)v), _mm256_extracti128_si256((__m256i)v, 1));
    half = _mm_add_epi32(half, _mm_shuffle_epi32(half, 0x4e));
    return _mm_cvtsi128_si32(_mm_add_epi32(half, _mm_shuffle_epi32(half, 0xb1)));
}
// The gather instruction is no faster on AMD's processors, and several times slower on many of Intel's.
inline Floats gather(const float* from, const int32_t* at) {
    const auto pair = [&](int lane) { return _mm256_blend_ps(splat(from[at[lane]]), splat(from[at[lane + 1]]), 0xaa); };
    return _mm256_blend_ps(_mm256_blend_ps(pair(0), pair(2), 0x0c), _mm256_blend_ps(pair(4), pair(6), 0xc0), 0xf0);
}
inline Floats load_fours(const float* from, const int32_t* at) { return _mm256_loadu2_m128(from + at[1], from + at[0]); }
inline Floats low_pairs(Floats a, Floats b) { return _mm256_unpacklo_ps(a, b); }
inline Floats high_pairs(Floats a, Floats b) { return _mm256_unpackhi_ps(a, b); }
inline Floats sum_fours(const Floats* v) {
    const auto pairs = [](Floats a, Floats b) -> Floats { return _mm256_shuffle_ps(a, b, 0x88) + _mm256_shuffle_ps(a, b, 0xdd); };
    return permute(pairs(pairs(v[0], v[1]), pairs(v[2], v[3])), Ints{0, 4, 1, 5, 2, 6, 3, 7});
}
inline Floats load_each_four_times(const float* from) { return _mm256_blend_ps(splat(from[0]), splat(from[1]), 0xf0); }

// The lanes of the vector `part` that hold a value of `column`, when five vectors hold rows of five.
constexpr int lanes_of_column(int column, int part) {
    int lanes = 0;
    for (int at = column; at < 5 * LANES; at += 5) lanes |= (at / LANES == part) << at % LANES;
    return lanes;
}

// No two values of a column are in the same lane, so blends bring them into one vector.
template <int COLUMN>
inline Floats column_of_fives(const Floats* v) {
    // A blend's mask must be a constant even without optimization, and an array's element is not.
    constexpr int SECOND = lanes_of_column(COLUMN, 1), THIRD = lanes_of_column(COLUMN, 2);
    constexpr int FOURTH = lanes_of_column(COLUMN, 3), FIFTH = lanes_of_column(COLUMN, 4);
    Floats mixed = _mm256_blend_ps(v[0], v[1], SECOND);
    mixed = _mm256_blend_ps(mixed, v[2], THIRD);
    mixed = _mm256_blend_ps(mixed, v[3], FOURTH);
    mixed = _mm256_blend_ps(mixed, v[4], FIFTH);
    return permute(mixed, (5 * lane_numbers() + COLUMN) & (LANES - 1));
}

#else

inline Ints lane_numbers() { return Ints{0, 1, 2, 3}; }
inline int sum(Ints v) { return v[0] + v[1] + v[2] + v[3]; }
inline unsigned bits_of(Ints mask) {
#if defined(__SSE2__)
    return _mm_movemask_ps((__m128)mask);
#else
    return sum(mask & Ints{1, 2, 4, 8});
#endif
}
inline Floats gather(const float* from, const int32_t* at) { return Floats{from[at[0]], from[at[1]], from[at[2]], from[at[3]]}; }
inline Floats permute(Floats v, Ints lanes) {
#if defined(__clang__)
    return Floats{v[lanes[0] & 3], v[lanes[1] & 3], v[lanes[2] & 3], v[lanes[3] & 3]};
#else
    return __builtin_shuffle(v, lanes);
#endif
}
inline Floats pick(const float* four, Ints bases) { return permute(load<Floats>(four), bases); }
// LANES / 4 runs of four values.
inline Floats load_fours(const float* from, const int32_t* at) { return load<Floats>(from + at[0]); }
// The first, or last, two values of each run of four, from a and b in turn.
inline Floats low_pairs(Floats a, Floats b) { return Floats{a[0], b[0], a[1], b[1]}; }
inline Floats high_pairs(Floats a, Floats b) { return Floats{a[2], b[2], a[3], b[3]}; }
// The sums of each run of four values in four vectors.
inline Floats sum_fours(const Floats* v) { return Floats{sum(v[0]), sum(v[1]), sum(v[2]), sum(v[3])}; }
// LANES / 4 values, each in four lanes.
inline Floats load_each_four_times(const float* from) { return splat(from[0]); }

// One column, when five vectors hold rows of five.
template <int COLUMN>
inline Floats column_of_fives(const Floats* v) {
    const auto row = [&](int number) { return v[(5 * number + COLUMN) / LANES][(5 * number + COLUMN) % LANES]; };
    return Floats{row(0), row(1), row(2), row(3)};
}

#endif

inline Floats gather(const Floats* from, const int32_t* at) { return gather((const float*)from, at); }
inline Ints gather(const Ints* from, const int32_t* at) { return (Ints)gather((const float*)from, at); }

inline void transpose_fours(Floats* v) {
    const Floats a = low_pairs(v[0], v[2]), b = high_pairs(v[0], v[2]), c = low_pairs(v[1], v[3]), d = high_pairs(v[1], v[3]);
    v[0] = low_pairs(a, c), v[1] = high_pairs(a, c), v[2] = low_pairs(b, d), v[3] = high_pairs(b, d);
}

// For each lane, four values that begin at its place in `at` and lie `step` apart, as a vector for each of the four.
inline void gather_fours(const float* from, const int32_t* at, int step, Floats* values) {
    SYNDE_UNROLL
    for (int part = 0; part < 4; ++part) {
        const int32_t runs[2] = {at[part], at[LANES - 4 + part]};
        values[part] = step == 1 ? load_fours(from, runs) : gather(from + part * step, at);
    }
    if (step == 1) transpose_fours(values);
}

// Lanes as plain numbers, for gather() and load_fours().
struct Indices {
    explicit Indices(Ints lanes) { store(at, lanes); }
    operator const int32_t*() const { return at; }
    int32_t at[LANES];
};

// For each mask, the numbers of its set lanes, moved to the front.
alignas(64) inline constexpr auto SET_LANES = [] {
    std::array<std::array<int32_t, LANES>, 1 << LANES> table{};
    for (int mask = 0; mask < 1 << LANES; ++mask)
        for (int lane = 0, count = 0; lane < LANES; ++lane)
            if (mask >> lane & 1) table[mask][count++] = lane;
    return table;
}();

// e^x to a relative 3e-7, for x in [-87, 87].
inline Floats exp(Floats x) {
    const Floats shifted = x * 1.44269504f + 12582912.0f;  // adding 1.5 * 2^23 rounds to a whole number
    const Floats whole = shifted - 12582912.0f;
    x = x - whole * 0.693359375f + whole * 2.12194440e-4f;
    Floats series = splat(1 / 720.0f);
    for (float term : {1 / 120.0f, 1 / 24.0f, 1 / 6.0f, 0.5f, 1.0f, 1.0f}) series = term + x * series;
    return series * (Floats)(((Ints)shifted - (0x4b400000 - 127)) << 23);
}

// A fixed factor times e^x, to a relative 4e-6 for x in [-20, 20], in two thirds of the work of exp().
class ScaledExp {
public:
    explicit ScaledExp(float factor) {
        // The polynomial of degree 4 with the least relative error from 2^x on [-1/2, 1/2].
        constexpr float TERMS[] = {0.99999926f, 0.69312181f, 0.24024745f, 0.05591786f, 0.00957010f};
        for (int power = 0; power < 5; ++power) terms_[power] = splat(factor * TERMS[power]);
    }

    Floats operator()(Floats x) const {
        // Adding 1.5 * 2^23 rounds to a whole number, and 127 is the bias of a float's exponent.
        constexpr float LOG2_E = 1.44269504f, ROUNDER = 12582912.0f + 127;
        const Floats shifted = x * LOG2_E + ROUNDER, part = x * LOG2_E - (shifted - ROUNDER);
        const Floats series = terms_[0] + part * (terms_[1] + part * (terms_[2] + part * (terms_[3] + part * terms_[4])));
        return series * (Floats)((Unsigned)shifted << 23);
    }

private:
    typedef uint32_t Unsigned __attribute__((vector_size(4 * LANES)));

    Floats terms_[5];
};

// Probabilities underflow all the time, and arithmetic on subnormal numbers can be many times slower.
class FlushSubnormals {
public:
#if defined(__SSE2__)
    FlushSubnormals() : saved_(_mm_getcsr()) { _mm_setcsr(saved_ | 0x8040); }
    ~FlushSubnormals() { _mm_setcsr(saved_); }

private:
    unsigned saved_;
#else
    FlushSubnormals() {}
#endif
};

}  // namespace synde
