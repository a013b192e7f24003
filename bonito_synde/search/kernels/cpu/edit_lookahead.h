// The look-ahead with errors of synthesis on the CPU. shared/edit_ahead.h has the model and the recurrence.
#pragma once

#include "../shared/edit_ahead.h"
#include "lattice.h"
#include "trellis.h"

namespace synde {

class EditLookahead {
public:
    // `reach` is how many bases a position may stand from its place on the likeliest path.
    template <class Speller>
    EditLookahead(const Speller& speller, const Trellis& trellis, LookaheadOptions options, EditRates rates,
                  LatticeOptions lattice_options, int reach)
        : trellis_(trellis), lattice_(speller, lattice_options), rows_(trellis.length() + 1),
          ahead_{trellis.strand(), options, rates, lattice_.lattice(), rows_.data()} {
        if (!ahead_.lattice.size) return;
        const int columns = ahead_.lattice.path_length;
        std::vector<uint8_t> moves(rows_.size() * columns);
        std::vector<int16_t> scores(PathAlignment::score_count(columns));
        std::vector<int> places(rows_.size());
        ahead_.align(OneThread{}, {moves.data(), scores.data(), places.data()});
        cells_.reserve(ahead_.lay_out_rows(OneThread{}, places.data(), reach));
        ahead_.run_backward(OneThread{}, cells_.data());
    }

    const Trellis& trellis() const { return trellis_; }
    const EditAhead& ahead() const { return ahead_; }
    double log_mass() const { return ahead_.log_mass; }
    double entropy() const { return ahead_.entropy; }

private:
    // The Team of shared/edit_ahead.h.
    struct OneThread {
        static int member() { return 0; }
        static int size() { return 1; }
        static void meet() {}
        template <class Value>
        static Value sum(Value value) { return value; }
        template <class Value>
        static Value largest(Value value) { return value; }
    };

    const Trellis& trellis_;
    OwnedLattice lattice_;
    std::vector<EditRow> rows_;
    Buffer<EditCell> cells_;
    EditAhead ahead_;
};

}  // namespace synde
