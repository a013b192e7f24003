// PrimerSeeker's exact pass. A block takes one primer through one read: blockIdx.x is the job and blockIdx.y the primer.
//
// Layout: a thread for each position of the primer. In each frame a position needs what the one before it held after
// the last frame, which passes through two alternating rows of shared memory. Units: SCAN_UNIT. A Slot has
//
//     Slot(read, bases, position)
//     static int count(read, length)          the positions that take a thread
//     Handed advance(t, Handed from_before)   what the next position needs in frame t + 1
//     float ended                             the probability that the primer ends here in frame t
#pragma once

#include "../shared/peaks.h"
#include "block.cuh"

namespace synde {

// A row of the table of primers: its length, then its bases.
constexpr int PRIMER_ROW_BYTES = 1 + MAX_PRIMER_BASES;

struct Handed {
    float all, blank;
};

struct PeakList {
    ScanJob* job;

    // The count runs on past the capacity, so the host learns how much room to give.
    void push_back(Peak peak) {
        const int64_t at = atomicAdd((unsigned long long*)&job->count, 1ull);
        if (at < job->capacity) ((Peak*)job->peaks)[at] = peak;
    }
};

template <class Slot>
inline void scan_primer(ScanJob* jobs) {
    __shared__ Handed handed[2][MAX_PRIMER_BASES + 1];
    ScanJob& job = jobs[blockIdx.x];
    if (blockIdx.y >= job.primer_count) return;
    const ReadJob read = job.read;
    const uint8_t* const row = job.primers + blockIdx.y * PRIMER_ROW_BYTES;
    const int length = row[0], slots = Slot::count(read, length), mine = thread_number();
    Slot slot(read, row + 1, smaller(mine, slots - 1));
    PeakFinder finder(blockIdx.y, length, Slot::PEAK_REACH_FRAMES);
    PeakList peaks{&job};
    const float threshold = finder.threshold(job.least_evidence);

    if (mine <= slots) handed[0][mine] = handed[1][mine] = Handed{0, 0};
    for (int t = 0; t < read.frames; ++t) {
        __syncthreads();
        if (mine >= slots) continue;
        handed[(t + 1) & 1][mine + 1] = slot.advance(t, handed[t & 1][mine]);
        if (mine == slots - 1 && slot.ended > threshold) finder.add(t, smaller(slot.ended, 2 * SCAN_UNIT), peaks);
    }
    finder.flush(peaks);
}

}  // namespace synde
