// A strand, position by position. See bonito_synde/codes/trellis.py.
//
// A prefix carries its partial syndrome. Base b is admitted at a position when `allowed` has bit b and
// (syndrome ^ word[b]) & ends is zero. The template is `allowed` alone.
#pragma once

#include <cstdint>
#include <vector>

namespace synde {

struct Position {
    uint64_t word[4];
    uint64_t ends;
    uint8_t allowed;

    bool admits(uint64_t syndrome, int base) const { return (allowed >> base & 1) && !((syndrome ^ word[base]) & ends); }
    int first_base() const { return __builtin_ctz(allowed); }
    int checks() const { return __builtin_popcountll(ends); }
};

// The first `front` and the last `rear` positions are primers: one base each, and no check. `front` is at least 1.
struct Trellis {
    std::vector<Position> positions;
    int front, rear;

    int length() const { return int(positions.size()); }
    int payload_end() const { return length() - rear; }
    const Position& operator[](int at) const { return positions[at]; }
};

// The frames [first, last) of a read, in which a strand is sought. With `reverse` they are taken backwards and
// complemented, so that every search runs 5' to 3'. The strand ends in the last `end_frames` of them, so taken.
struct Stretch {
    int first, last, end_frames;
    bool reverse;

    int frames() const { return last - first; }
    int frame_in_read(int frame) const { return reverse ? last - 1 - frame : first + frame; }
};

}  // namespace synde
