// Runs CUDA kernels on the host. Each thread of a block is a fiber, which runs until it meets a barrier or a warp
// operation. So a thread gets as far ahead of the others as CUDA allows, and the order of the fibers can be chosen.
#pragma once

#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <ucontext.h>

#include <algorithm>
#include <memory>
#include <numeric>
#include <random>
#include <vector>

#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/asan_interface.h>
#endif
#ifdef __SSE2__
#include <xmmintrin.h>
#endif

#define __global__
#define __shared__ static
#define __launch_bounds__(...)
#define SYNDE_DYNAMIC_SHARED(name) uint8_t* const name = emulation::dynamic_shared

struct Index { unsigned x, y; };
static Index threadIdx, blockIdx, blockDim;

namespace emulation {

constexpr size_t STACK_BYTES = 1 << 16;
enum Status { FINE, DEADLOCK, BAD_LAUNCH };

struct Fiber {
    void* jump[5];
    bool done;
    const uint64_t* waits_on;  // it goes on once this has reached `until`
    uint64_t until, operations;
};
struct Meeting { uint64_t passed; unsigned arrived; };
struct Warp : Meeting { uint64_t values[2][32]; };

static uint8_t* dynamic_shared;
static std::vector<Fiber> fibers;
static std::vector<Warp> warps;
static Meeting block;
static void* scheduler[5];
static void (*kernel)(void*);
static void* argument;

// swapcontext makes a system call each time, so it only starts a fiber.
__attribute__((noinline, noipa, no_sanitize("address", "undefined"))) static void jump(void** to) { __builtin_longjmp(to, 1); }
__attribute__((noinline, noipa, no_sanitize("address", "undefined"))) static void pass(void** from, void** to) {
    if (!__builtin_setjmp(from)) jump(to);
}

static void meet(Meeting& meeting, unsigned members) {
    Fiber& fiber = fibers[threadIdx.x];
    fiber.waits_on = &meeting.passed, fiber.until = meeting.passed + 1;
    if (++meeting.arrived == members) meeting.arrived = 0, ++meeting.passed;
    pass(fiber.jump, scheduler);
}

// Every lane's value. Two rows alternate, since a lane may be one operation ahead of another.
template <class Value>
static const uint64_t* exchange(Value value) {
    Warp& warp = warps[threadIdx.x / 32];
    uint64_t* const values = warp.values[fibers[threadIdx.x].operations++ & 1];
    values[threadIdx.x % 32] = 0;
    memcpy(values + threadIdx.x % 32, &value, sizeof value);
    meet(warp, 32);
    return values;
}

template <class Value>
static Value from_lane(Value value, unsigned lane) {
    memcpy(&value, exchange(value) + lane, sizeof value);
    return value;
}

// A fiber lives for all blocks of a launch.
static std::vector<std::unique_ptr<char[]>> stacks;
static void live() {
    for (;;) {
        fibers[threadIdx.x].done = true;
        pass(fibers[threadIdx.x].jump, scheduler);
        kernel(argument);
    }
}

__attribute__((noinline, noipa, no_sanitize("address", "undefined"))) static void start_fiber(unsigned thread) {
    static ucontext_t context;
    if (stacks.size() <= thread) stacks.emplace_back(new char[STACK_BYTES]);
#ifdef __SANITIZE_ADDRESS__
    __asan_unpoison_memory_region(stacks[thread].get(), STACK_BYTES);
#endif
    getcontext(&context);
    context.uc_stack.ss_sp = stacks[thread].get(), context.uc_stack.ss_size = STACK_BYTES;
    makecontext(&context, live, 0);
    threadIdx.x = thread;
    if (!__builtin_setjmp(scheduler)) setcontext(&context);
}

// Order 0 runs the threads first to last, 1 last to first, and any other is the seed of a shuffle. Whole warps take
// turns, each running as far as it can, which is when a missing barrier shows.
static Status run_block(unsigned order, std::mt19937& random) {
    block = {};
    warps.assign(blockDim.x / 32, Warp{});
    for (unsigned thread = 0; thread < blockDim.x; ++thread) fibers[thread].done = false, fibers[thread].waits_on = nullptr, fibers[thread].operations = 0;
    std::vector<unsigned> turns(blockDim.x / 32), lanes(32);
    for (std::vector<unsigned>* list : {&turns, &lanes}) {
        std::iota(list->begin(), list->end(), 0);
        if (order == 1) std::reverse(list->begin(), list->end());
    }
    for (unsigned finished = 0; finished < blockDim.x;) {
        bool any = false;
        if (order > 1) std::shuffle(turns.begin(), turns.end(), random), std::shuffle(lanes.begin(), lanes.end(), random);
        for (unsigned warp : turns) {
            for (bool moved = true; moved; any |= moved) {
                moved = false;
                for (unsigned lane : lanes) {
                    Fiber& fiber = fibers[32 * warp + lane];
                    if (fiber.done || (fiber.waits_on && *fiber.waits_on < fiber.until)) continue;
                    threadIdx.x = 32 * warp + lane;
                    pass(scheduler, fiber.jump);
                    moved = true, finished += fiber.done;
                }
            }
        }
        if (!any) return DEADLOCK;
    }
    return FINE;
}

}  // namespace emulation

static void __syncthreads() { emulation::meet(emulation::block, blockDim.x); }
static void __syncwarp() { emulation::exchange(0); }
static int __ffs(unsigned bits) { return __builtin_ffs(bits); }
static unsigned long long atomicAdd(unsigned long long* to, unsigned long long more) { return (*to += more) - more; }

template <class Value>
static Value __shfl_sync(unsigned, Value value, int lane) { return emulation::from_lane(value, lane); }
template <class Value>
static Value __shfl_xor_sync(unsigned, Value value, int bits) { return emulation::from_lane(value, threadIdx.x % 32 ^ bits); }
template <class Value>
static Value __shfl_up_sync(unsigned, Value value, unsigned reach) {
    return emulation::from_lane(value, threadIdx.x % 32 - (threadIdx.x % 32 >= reach ? reach : 0));
}
static unsigned __ballot_sync(unsigned, bool vote) {
    const uint64_t* const votes = emulation::exchange(vote);
    unsigned bits = 0;
    for (int lane = 0; lane < 32; ++lane) bits |= unsigned(votes[lane]) << lane;
    return bits;
}

extern "C" int emulate(void (*kernel)(void*), void* argument, unsigned rows, unsigned columns, unsigned threads, unsigned shared_bytes, unsigned order) {
    using namespace emulation;
    // CUDA's limits on every device from sm_75 on, and the kernels' own launch bound.
    if (!rows || !columns || columns > 65535 || !threads || threads % 32 || threads > 256 || shared_bytes > 47 << 10) return BAD_LAUNCH;
    emulation::kernel = kernel, emulation::argument = argument, blockDim = {threads, 1};
#ifdef __SSE2__
    const unsigned control = _mm_getcsr();
    _mm_setcsr(control | 0x8040);  // CuPy compiles with -ftz=true
#endif
    fibers.assign(threads, Fiber{});
    for (unsigned thread = 0; thread < threads; ++thread) start_fiber(thread);
    std::mt19937 random(order);
    Status status = FINE;
    for (unsigned at = 0; at < rows * columns && status == FINE; ++at) {
        const unsigned which = order == 1 ? rows * columns - 1 - at : at;
        blockIdx = {which % rows, which / rows};
        std::vector<uint8_t> shared(shared_bytes, 0xff);
        dynamic_shared = shared.data();
        status = run_block(order, random);
    }
#ifdef __SSE2__
    _mm_setcsr(control);
#endif
    return status;
}
