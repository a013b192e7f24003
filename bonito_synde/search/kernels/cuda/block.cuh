// What the threads of a block do together. Every thread of the block, or of the warp, must make each of these calls.
// A block is a whole number of warps.
#pragma once

#include "jobs.cuh"

namespace synde {

constexpr int WARP = 32;
constexpr int MAX_THREADS = 256;
constexpr unsigned WHOLE_WARP = 0xffffffffu;

inline int thread_number() { return threadIdx.x; }
inline int thread_count() { return blockDim.x; }
inline int lane_number() { return threadIdx.x % WARP; }

struct Sum {
    template <class Value>
    Value operator()(Value a, Value b) const { return a + b; }
};
struct Largest {
    template <class Value>
    Value operator()(Value a, Value b) const { return larger(a, b); }
};
struct Smallest {
    template <class Value>
    Value operator()(Value a, Value b) const { return smaller(a, b); }
};

// Lane 0's result goes to all, so that even a NaN cannot make the lanes part ways.
template <class Value, class Combine>
inline Value over_warp(Value value, Combine combine) {
    for (int reach = WARP / 2; reach; reach /= 2) value = combine(value, __shfl_xor_sync(WHOLE_WARP, value, reach));
    return __shfl_sync(WHOLE_WARP, value, 0);
}

// It is also a barrier: what any thread wrote before it, all see after it.
template <class Value, class Combine>
inline Value over_block(Value value, Combine combine) {
    __shared__ Value of_warp[MAX_THREADS / WARP];
    for (int reach = WARP / 2; reach; reach /= 2) value = combine(value, __shfl_xor_sync(WHOLE_WARP, value, reach));
    if (lane_number() == 0) of_warp[thread_number() / WARP] = value;
    __syncthreads();
    value = of_warp[0];
    for (int warp = 1; warp < thread_count() / WARP; ++warp) value = combine(value, of_warp[warp]);
    __syncthreads();
    return value;
}

// The sum over this thread and those before it. `carried` is added to it, and then grows by the sum over all.
template <class Value>
inline Value running_sum(Value value, Value& carried) {
    __shared__ Value of_warp[MAX_THREADS / WARP];
    for (int reach = 1; reach < WARP; reach *= 2) {
        const Value earlier = __shfl_up_sync(WHOLE_WARP, value, reach);
        if (lane_number() >= reach) value += earlier;
    }
    if (lane_number() == WARP - 1) of_warp[thread_number() / WARP] = value;
    __syncthreads();
    Value before = carried;
    for (int warp = 0; warp < thread_count() / WARP; ++warp) {
        if (warp == thread_number() / WARP) before = carried;
        carried += of_warp[warp];
    }
    __syncthreads();
    return before + value;
}

// x[lane] = factor * x[lane - 1] + term, across a warp. `carried` is x[-1], and becomes the last lane's x.
// `previous` becomes x[lane - 1].
template <class Value>
inline Value recur_over_warp(Value factor, Value term, Value& carried, Value& previous) {
    for (int reach = 1; reach < WARP; reach *= 2) {
        const Value earlier_factor = __shfl_up_sync(WHOLE_WARP, factor, reach);
        const Value earlier_term = __shfl_up_sync(WHOLE_WARP, term, reach);
        if (lane_number() >= reach) term += factor * earlier_term, factor *= earlier_factor;
    }
    const Value value = factor * carried + term, earlier = __shfl_up_sync(WHOLE_WARP, value, 1);
    previous = lane_number() ? earlier : carried;
    carried = __shfl_sync(WHOLE_WARP, value, WARP - 1);
    return value;
}

// Turns the count of each frame, in bases_before[t + 1], into the count before each frame.
inline void accumulate_bases(double* bases_before, int frames) {
    if (thread_number() == 0) bases_before[0] = 0;
    __syncthreads();
    double carried = 0;
    for (int first = 0; first < frames; first += thread_count()) {
        const int t = first + thread_number();
        const double total = running_sum(t < frames ? bases_before[t + 1] : 0.0, carried);
        if (t < frames) bases_before[t + 1] = total;
    }
}

// Hands out the parts of a workspace. Each thread does the same sums, so no thread needs to be told.
struct Carver {
    uint8_t* bytes;
    int64_t used;

    template <class Item>
    Item* take(int64_t count) {
        Item* const items = (Item*)((uint64_t)bytes + used);
        used += (count * int64_t(sizeof(Item)) + 15) / 16 * 16;
        return items;
    }
};

// A score of the network's own tensor, in float32 or IEEE half precision.
inline float log_at(const ReadJob& read, int64_t t, int column) {
    const int64_t at = t * read.row_stride + column;
    if (!read.is_half) return ((const float*)read.logs)[at];
    const uint32_t bits = ((const uint16_t*)read.logs)[at], exponent = bits >> 10 & 31, fraction = bits & 1023;
    const float size = exponent == 0 ? fraction * 0x1p-24f : same_bits<float>((exponent == 31 ? 255 : exponent + 112) << 23 | fraction << 13);
    return bits >> 15 ? -size : size;
}

// The order of the operands lets a NaN through, to fail the check of its frame's sum.
inline float weight_of(float log, float least, float most) { return ::expf(smaller(most, larger(least, log))); }

}  // namespace synde
