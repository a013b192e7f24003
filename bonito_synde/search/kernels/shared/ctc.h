// CTC scores: for each frame, the probabilities y of (blank, A, C, G, T).
//
// A prefix holds two vectors over frames: emit[t] (its last base shows at t) and blank[t]. For its child with base c:
//
//     enter[t]  = blank[t-1] + (emit[t-1] if c differs from the last base)
//     emit'[t]  = y[t][c] * (emit'[t-1] + enter[t])
//     blank'[t] = y[t][blank] * (blank'[t-1] + emit'[t-1])
//     share[d]  = sum over t of enter'[t] * N[i+1][d][t]
//
// The look-ahead N[i][c][t] is the probability that position i shows base c at frame t and that the rest of the
// template follows:
//
//     K[i][t]    = y[t][blank] * (K[i][t+1] + sum over d of N[i+1][d][t+1])
//     N[i][c][t] = y[t][c] * (N[i][c][t+1] + K[i][t+1] + sum over d != c of N[i+1][d][t+1])
//     N[last][c][t] = y[t][c]
//
// Layout: a row for each position, over the band of frames where N is not negligible.
// Units: each row is computed from the next one scaled to a largest value of 1.
#pragma once

#include "basics.h"

namespace synde {

// No probability is taken as zero, so that every prefix has an admitted child.
constexpr float LEAST_LOG = -30;
constexpr int CTC_PEAK_REACH_FRAMES = 24;

struct CtcFrame {
    float blank, base[4];

    CtcFrame complement() const { return {blank, {base[3], base[2], base[1], base[0]}}; }
};

// The recurrence for one hypothesis, or for lanes of them.
template <class Value>
struct CtcPrefix {
    Value emit{}, all{};  // all = emit + blank

    // Returns blank'[t].
    Value advance(Value entering, Value shown, float blank) {
        const Value waiting = all * blank;
        emit = shown * emit + shown * entering;
        all = all * blank + emit;
        return waiting;
    }
};

// For a prefix that ends with position i, after frame t.
struct CtcCell {
    float next[4];  // N[i+1][c][t+1]: it goes on with base c in the next frame
    float soon;     // their sum
    float later;    // K[i][t+1] + the largest N[i][c][t+1]: a bound on going on later
};

struct CtcRow {
    int64_t origin = 0;  // where frame 0 would be among the cells, which run backwards in time
    double log_unit = 0;
    int first = 0, last = 0;  // frames
    float peak = 0;           // the largest N, by which the row before divides it
};

// A template's look-ahead over a stretch, wherever it is stored.
struct CtcAhead {
    // The inner bases of a primer must be there: they fix where the payload begins and ends.
    static constexpr int KEPT_BASES = 4;

    Strand strand;
    Stretch stretch;
    LookaheadOptions options;
    CtcFrame* frames;  // as the stretch takes them
    CtcRow* rows;
    CtcCell* cells;
    double log_mass, top_start;
    int start_frame, start_position;

    void clear() { log_mass = top_start = -INFINITY, start_frame = start_position = 0; }
    const CtcCell& cell(const CtcRow& row, int t) const { return cells[row.origin - t]; }

    // The weight of a strand that begins at a position, or 0.
    double start_weight(int at) const { return options.weight(at, strand.front - KEPT_BASES); }

    // The weight of a strand that ends at a position, in the unit of its row, or 0.
    float end_weight(int at, double log_unit) const {
        const double weight = options.weight(strand.length - 1 - at, strand.rear - KEPT_BASES);
        const float scaled = weight > 0 ? float(smaller(weight * ::exp(-log_unit), double(LARGEST))) : 0;
        return scaled < options.band ? 0 : scaled;
    }

    // The probability that a base does not already show in the frame before t.
    float fresh(int t, int base) const { return t ? larger(0.0f, 1 - frames[t - 1].base[base]) : 1; }

    // `total` is the sum over frames of N * fresh, whose largest term is at `top_frame`.
    void add_starts(int at, float total, int top_frame, double log_unit) {
        if (!(total > 0)) return;
        const double term = ::log(total * start_weight(at)) + log_unit;
        log_mass = log_add(log_mass, term);
        if (term > top_start) top_start = term, start_frame = top_frame, start_position = at;
    }

    // In frames, over the payload. The beam's memory is at most proportional to it.
    int widest_band() const {
        int widest = 1;
        for (int at = strand.front - 1; at < strand.payload_end(); ++at) widest = larger(widest, rows[at].last - rows[at].first);
        return widest;
    }

    // Follows some bases, or else the template's own, each time to the frame where the next most likely begins.
    Span span(const uint8_t* bases) const {
        int begun = start_frame;
        for (int at = start_position; at + 1 < strand.length; ++at) {
            const CtcRow& here = rows[at];
            const int base = bases ? bases[at] : strand[at].first_base();
            const int next = bases ? bases[at + 1] : strand[at + 1].first_base();
            float emit = 1, blank = 0, top = 0;
            for (int t = larger(begun, here.first); t < here.last && t + 1 < stretch.frames(); ++t) {
                const float flow = (blank + (next == base ? 0 : emit)) * cell(here, t).next[next];
                if (flow > top) top = flow, begun = t + 1;
                if ((emit + blank) * cell(here, t).later <= top) break;
                blank = frames[t + 1].blank * (blank + emit);
                emit *= frames[t + 1].base[base];
            }
        }
        const int a = stretch.frame_in_read(start_frame), b = stretch.frame_in_read(begun);
        return {smaller(a, b), larger(a, b) + 1};
    }
};

}  // namespace synde
