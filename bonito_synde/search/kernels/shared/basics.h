// What a strand and a stretch of a read are. Like all of shared/, this is compiled for the CPU and by CuPy alike, so it
// uses nothing from the standard library but <math.h>.
#pragma once

#ifdef __CUDACC_RTC__
typedef unsigned char uint8_t;
typedef short int16_t;
typedef unsigned short uint16_t;
typedef int int32_t;
typedef unsigned int uint32_t;
typedef long long int64_t;
typedef unsigned long long uint64_t;
#define INFINITY __int_as_float(0x7f800000)
#define SYNDE_UNROLL _Pragma("unroll")
#else
#include <math.h>
#include <stdint.h>
#include <string.h>
#define SYNDE_UNROLL _Pragma("GCC unroll 16")
#endif

namespace synde {

constexpr int MAX_PRIMER_BASES = 100;
// A vector may be huge at a frame whose look-ahead is zero. It must stay finite, or their product is NaN.
constexpr float LARGEST = 1e30f;
constexpr float SMALLEST = 1.17549435e-38f;
constexpr double LOG_4 = 1.3862943611198906;

// For numbers and for lanes of them.
template <class Value>
inline Value larger(Value a, Value b) { return a > b ? a : b; }

template <class Value>
inline Value smaller(Value a, Value b) { return a < b ? a : b; }

template <class To, class From>
inline To same_bits(From from) {
    To to;
    memcpy(&to, &from, sizeof to);
    return to;
}

inline int count_bits(uint64_t bits) {
#ifdef __CUDACC_RTC__
    return __popcll(bits);
#else
    return __builtin_popcountll(bits);
#endif
}

inline double log_add(double a, double b) {
    return a == -INFINITY ? b : larger(a, b) + ::log1p(::exp(-::fabs(a - b)));
}

// A prefix carries its partial syndrome. Base b is admitted at a position when `allowed` has bit b and
// (syndrome ^ word[b]) & ends is zero. The template is `allowed` alone. See bonito_synde/codes/trellis.py.
struct Position {
    uint64_t word[4];
    uint64_t ends;
    uint64_t allowed;

    bool admits(uint64_t syndrome, int base) const { return (allowed >> base & 1) && !((syndrome ^ word[base]) & ends); }
    int first_base() const { return allowed & 1 ? 0 : allowed & 2 ? 1 : allowed & 4 ? 2 : 3; }
    int checks() const { return count_bits(ends); }
};

// The first `front` and the last `rear` positions are primers: one base each, and no check. `front` is at least 1.
struct Strand {
    const Position* positions;
    int length, front, rear;

    int payload_end() const { return length - rear; }
    const Position& operator[](int at) const { return positions[at]; }
};

// The frames [first, last) of a read, in which a strand is sought. With `reverse` they are taken backwards and
// complemented, so that every search runs 5' to 3'. The strand ends in the last `end_frames` of them, so taken.
struct Stretch {
    int first, last, end_frames, reverse;

    int frames() const { return last - first; }
    int first_end() const { return larger(0, frames() - end_frames); }
    int frame_in_read(int frame) const { return reverse ? last - 1 - frame : first + frame; }
};

// The frame by which about `bases` more bases have passed than at `frame`. Counting bases sees through stalls.
inline int frame_after(const double* bases_before, int frames, int frame, double bases) {
    const double wanted = bases_before[frame] + bases;
    int low = 0, high = frames;
    while (low < high) {
        const int middle = (low + high) / 2;
        if (bases_before[middle] < wanted) low = middle + 1;
        else high = middle;
    }
    return low;
}

// Reads are often cut or garbled at their ends. So with probability `primer_loss` for each length, the outer bases of
// a primer may be absent; they then count as random bases, 1/4 each.
struct LookaheadOptions {
    double primer_loss;
    float band;  // frames under this part of a row's largest value are dropped

    // `spare` is how many bases the primer may lose.
    double weight(int lost, int spare) const { return lost == 0 ? 1 : lost <= spare ? ::ldexp(primer_loss, -2 * lost) : 0; }
};

// Frames of the read; `end` is exclusive.
struct Span {
    int start, end;
};

}  // namespace synde
