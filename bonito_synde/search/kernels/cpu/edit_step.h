// The beam search's step with errors of synthesis. beam.h says what a Step is, and shared/edit_list.h what a hypothesis holds.
//
// Layout: the hypotheses' lists lie one after the other.
#pragma once

#include "../shared/edit_list.h"
#include "beam.h"
#include "edit_lookahead.h"

namespace synde {

class EditStep {
public:
    using Lookahead = EditLookahead;

    void attach(const Lookahead& lookahead, int width) {
        ahead_ = &lookahead.ahead();
        for (int base = 0; base < 4; ++base) made_for_[base] = ahead_->rates.made_for(1 << base);
        for (Side* side : {&parents_, &children_}) side->starts.reserve(width + LANES + 1)[0] = 0;
        maker_.attach(*ahead_, reached_.reserve(ahead_->widest_row), places_.zeros(ahead_->widest_row));
    }

    double log_mass() const { return ahead_->log_mass; }
    int end() const { return ahead_->strand.payload_end(); }

    void begin(Floats* shares) {
        const Four total = maker_.make_front_primer(children_.entries.reserve(ahead_->widest_row), children_.starts[1]);
        for (int base = 0; base < 4; ++base) shares[base] = splat(total[base]);
    }

    void open(int position, int) {
        std::swap(parents_, children_);
        maker_.open(position);
    }

    void extend(int group, const Children& children, Floats* shares) {
        const Indices parents(children.parent_group * LANES + children.parent_lane), bases(children.base);
        const Floats scales = where(children.share > 0, smaller(1 / children.share, splat(LARGEST)));
        const EditEntry* const entries = parents_.entries.data();
        uint32_t* const starts = children_.starts.data() + group * LANES;
        Four totals[LANES];
        for (int lane = 0; lane < LANES; ++lane) {
            if (scales[lane] > 0) {
                const uint32_t* const list = parents_.starts.data() + parents[lane];
                maker_.reach(entries + list[0], entries + list[1], made_for_[bases[lane]], 1, scales[lane], children.negligible[lane]);
            }
            const uint32_t start = starts[lane], end = starts[lane + 1] = start + maker_.count();
            totals[lane] = maker_.close(children_.entries.reserve(end, start) + start);
        }
        for (int base = 0; base < 4; ++base) shares[base] = gather((const float*)totals, Indices(lane_numbers() * 4 + base));
    }

private:
    struct Side {
        Buffer<EditEntry> entries;
        Buffer<uint32_t> starts;  // of each hypothesis's list, and the end of the last
    };

    const EditAhead* ahead_ = nullptr;
    EditListMaker maker_;
    Four made_for_[4];
    Side parents_, children_;
    Buffer<EditListMaker::Reached> reached_;
    Buffer<uint32_t> places_;
};

}  // namespace synde
