// The look-ahead for CTC scores: one backward pass of a template over a stretch of frames.
//
// N[i][c][t] is the probability that position i shows base c at frame t and that the rest of the template follows:
//
//     K[i][t]    = y[t][blank] * (K[i][t+1] + sum over d of N[i+1][d][t+1])
//     N[i][c][t] = y[t][c] * (N[i][c][t+1] + K[i][t+1] + sum over d != c of N[i+1][d][t+1])
//     N[last][c][t] = y[t][c]
//
// Reads are often cut or garbled at their ends. So with probability `primer_loss` for each length, the outer
// bases of a primer may be absent; they then count as random bases, 1/4 each.
//
// Layout: a row for each position, over the band of frames where N is not negligible; the four bases lie across
// a vector. Units: each row is computed from the next one scaled to a largest value of 1.
#pragma once

#include <vector>

#include "ctc_scores.h"

namespace synde {

struct LookaheadOptions {
    float band;  // frames under this part of a row's largest value are dropped
    double primer_loss;
};

class CtcLookahead {
public:
    // For a prefix that ends with position i, after frame t.
    struct Cell {
        float next[4];  // N[i+1][c][t+1]: it goes on with base c in the next frame
        float soon;     // their sum
        float later;    // K[i][t+1] + the largest N[i][c][t+1]: a bound on going on later
    };
    struct Row {
        int first = 0, last = 0;  // frames
        ptrdiff_t origin = 0;     // where frame 0 would be among the cells, which run backwards in time
        float peak = 0;           // the largest N, by which the row before divides it
        double log_unit = 0;
    };

    CtcLookahead(const CtcScores& scores, const Trellis& trellis, Stretch stretch, LookaheadOptions options)
        : trellis_(trellis), stretch_(stretch), options_(options), rows_(trellis.length()) {
        scores.copy(stretch, frames_.reserve(stretch.frames() + 1));
        cells_.reserve(size_t(trellis.length()) * 96);
        run_backward();
    }

    const Trellis& trellis() const { return trellis_; }
    const Stretch& stretch() const { return stretch_; }
    const CtcFrame* frames() const { return frames_.data(); }
    const Row& row(int position) const { return rows_[position]; }
    const Cell& cell(const Row& row, int t) const { return cells_[row.origin - t]; }
    double log_mass() const { return log_mass_; }
    int start_frame() const { return start_frame_; }

    // In frames, over the payload. The beam's memory is at most proportional to it.
    int widest_band() const {
        int widest = 1;
        for (int at = trellis_.front; at < trellis_.payload_end(); ++at) widest = std::max(widest, rows_[at].last - rows_[at].first);
        return widest;
    }

    // The weight of a strand that begins at `position`, or 0.
    double start_weight(int position) const { return position == 0 ? 1 : loss_weight(position, trellis_.front); }

    // The probability that base `base` does not already show in the frame before t.
    float fresh(int t, int base) const { return t ? std::max(0.0f, 1 - frames_[t - 1].base[base]) : 1; }

    // Follows the strand, or the template's own bases, from its start, each time to the frame where the next base
    // most likely begins. Returns the frame after the one where the last base begins.
    int end_frame(const uint8_t* strand) const {
        const auto base_at = [&](int at) { return strand ? strand[at] : trellis_[at].first_base(); };
        int begun = start_frame_;
        for (int at = start_position_; at + 1 < trellis_.length(); ++at) {
            const Row& here = rows_[at];
            const int base = base_at(at), next = base_at(at + 1);
            float emit = 1, blank = 0, top = 0;
            for (int t = std::max(begun, here.first); t < here.last; ++t) {
                const float flow = (blank + (next == base ? 0 : emit)) * cell(here, t).next[next];
                if (flow > top) top = flow, begun = t + 1;
                if ((emit + blank) * cell(here, t).later <= top) break;
                blank = frames_[t + 1].blank * (blank + emit);
                emit *= frames_[t + 1].base[base];
            }
        }
        return begun + 1;
    }

private:
    // The inner bases of a primer must be there: they fix where the payload begins and ends.
    static constexpr int KEPT_BASES = 4;

    double loss_weight(int lost, int primer_length) const {
        return lost <= primer_length - KEPT_BASES ? std::ldexp(options_.primer_loss, -2 * lost) : 0;
    }

    void run_backward() {
        const int length = trellis_.length(), frames = stretch_.frames();
        const int first_end = std::max(0, frames - stretch_.end_frames);
        static thread_local Buffer<Four> scratch;
        Four* shown = scratch.reserve(2 * size_t(frames + 1));
        Four* after = shown + frames + 1;
        int first = frames, last = frames;  // the band of `after`
        double log_unit = 0, top_start = -INFINITY;
        float scale = 1;
        size_t used = 0;

        for (int at = length - 1; at >= 0; --at) {
            const int lost = length - 1 - at;
            const double ending = lost == 0 ? 1 : lost < trellis_.rear ? loss_weight(lost, trellis_.rear) : 0;
            float ends_here = ending > 0 ? float(std::min(ending * std::exp(-log_unit), 1e30)) : 0;
            if (ends_here < options_.band) ends_here = 0;

            Row& here = rows_[at];
            here.last = ends_here ? frames : last - 1;
            if (here.last <= 0) return;
            here.origin = ptrdiff_t(used) + here.last - 1;
            Cell* const cells = cells_.reserve(used + here.last, used) + here.origin;
            here.first = fill_row(trellis_[at].allowed, after, first, last, scale, ends_here, first_end, here, shown, cells);
            if (!(here.peak > 1e-30f)) return;
            here.log_unit = log_unit;
            used += here.last - here.first;

            const float least = here.peak * options_.band;
            for (first = here.first; largest(shown[first]) < least;) ++first;
            for (last = here.last; largest(shown[last - 1]) < least;) --last;
            if (at < trellis_.front && start_weight(at) > 0) add_starts(at, shown, first, last, log_unit, top_start);
            scale = 1 / here.peak;
            log_unit += std::log(here.peak);
            std::swap(shown, after);
        }
    }

    // Computes one row from here.last downwards, sets here.peak, and returns the row's first frame.
    int fill_row(int allowed, const Four* after, int first, int last, float scale, float ends_here, int first_end,
                 Row& here, Four* shown, Cell* cells) const {
        const Four mask = {float(allowed & 1), float(allowed >> 1 & 1), float(allowed >> 2 & 1), float(allowed >> 3)};
        const CtcFrame* const frames = frames_.data();
        Four n{}, k{}, peak{};
        const auto advance = [&](int t, Four next, Four least) {
            const Four neighbour = swap_neighbours(next), pair = next + neighbour, opposite = swap_halves(pair);
            const Four y = load<Four>(frames[t].base) * mask;
            store(cells[-t].next, next);
            cells[-t].soon = (pair + opposite)[0];
            cells[-t].later = largest(n + k);
            n = y * n + y * (k + (neighbour + opposite));
            k = frames[t].blank * k + frames[t].blank * (pair + opposite);
            shown[t] = n + y * least;
            peak = larger(peak, shown[t]);
        };
        int t = here.last - 1;
        if (ends_here) {
            for (const Four ending = ends_here - Four{}; t >= std::max(0, std::min(first - 1, first_end)); --t)
                advance(t, t + 1 >= first && t + 1 < last ? after[t + 1] * scale : Four{}, t >= first_end ? ending : Four{});
        } else {
            for (; t >= std::max(0, first - 1); --t) advance(t, after[t + 1] * scale, Four{});
        }
        for (const float least = largest(peak) * options_.band; t >= 0 && largest(n + k) > least; --t)
            advance(t, Four{}, Four{});
        here.peak = largest(peak);
        return t + 1;
    }

    void add_starts(int at, const Four* shown, int first, int last, double log_unit, double& top_start) {
        const int base = trellis_[at].first_base();
        float total = 0, top = 0;
        int top_frame = first;
        for (int t = first; t < last; ++t) {
            const float value = shown[t][base] * fresh(t, base);
            total += value;
            if (value > top) top = value, top_frame = t;
        }
        if (!(total > 0)) return;
        const double term = std::log(total * start_weight(at)) + log_unit;
        log_mass_ = std::max(log_mass_, term) + std::log1p(std::exp(-std::abs(log_mass_ - term)));
        if (term > top_start) top_start = term, start_frame_ = top_frame, start_position_ = at;
    }

    const Trellis& trellis_;
    Stretch stretch_;
    LookaheadOptions options_;
    Buffer<CtcFrame> frames_;
    Buffer<Cell> cells_;
    std::vector<Row> rows_;
    double log_mass_ = -INFINITY;
    int start_frame_ = 0, start_position_ = 0;
};

}  // namespace synde
