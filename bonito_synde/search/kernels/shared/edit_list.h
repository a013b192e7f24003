// A hypothesis of the beam search with errors of synthesis. edit_ahead.h has the model.
//
// A hypothesis is a prefix of the *codeword*, and holds a list of the nodes that its *molecule* may have reached, by
// whatever errors. So all the molecules of one prefix add up and are no rivals, and in a joint search each read has
// its own errors. Only a strong hypothesis can afford an error, so most lists have a single node.
//
// Units: a hypothesis's weights are scaled so that its shares sum to 1.
#pragma once

#include "edit_ahead.h"

namespace synde {

// A node of a hypothesis, before the next position. `worth` and `gone` are parts of the hypothesis's probability.
struct EditEntry {
    Four worth;        // if the molecule goes on with each base, were that base made for certain
    float gone;        // if the position is lost
    float show, skip;  // the weights of making the position's base and of losing it
    int32_t node;
};

// Makes one list at a time: open() a position, then reach() and close() for each hypothesis.
// Only a node with a cell in the position's row is worth anything, so no list is longer than the widest row.
class EditListMaker {
public:
    // A node of the hypothesis that is being made, with its weights for the two cells of those names.
    struct Reached {
        int32_t node;
        float ready, lost;
    };

    // `reached` and `places` each have room for the widest row. What they hold does not matter.
    void attach(const EditAhead& ahead, Reached* reached, uint32_t* places) {
        ahead_ = &ahead, nodes_ = ahead.lattice.nodes, rates_ = ahead.rates, reached_ = reached, places_ = places;
    }

    // The lists to come are of prefixes that end with `position`.
    void open(int position) {
        row_ = ahead_->rows[position + 1], next_ = ahead_->rows[position + 2];
        allowed_ = ones_for(ahead_->strand[position + 1].allowed);
        count_ = 0;
    }

    // Takes a parent's nodes through one position, which has `bases` to choose from. `made` is EditRates::made_for them.
    void reach(const EditEntry* entry, const EditEntry* end, Four made, int bases, float scale, float negligible) {
        const float unit = scale * row_.scale, kept = 1 - rates_.insertion;
        for (; entry != end; ++entry) {
            const Lattice::Node& node = nodes_[entry->node];
            const Four worth = entry->worth * made * scale, weight = node.arc * made * (entry->show * unit);
            for (unsigned bits = bases_above(worth, negligible); bits; bits &= bits - 1) {
                const int base = lowest_bit(bits), next = node.next[base];
                const EditCell& cell = row_[next];
                reached(next).ready += weight[base] * kept;
                if (weight[base] * (cell.made - kept * cell.ready) > negligible) reach_insertions(next, weight[base], negligible);
            }
            if (entry->gone * bases * scale > negligible) reached(entry->node).lost += entry->skip * bases * unit;
        }
    }

    // The length of the list that close() would make.
    uint32_t count() const { return count_; }
    void discard() { count_ = 0; }

    // Makes the nodes that were reached into a hypothesis's list, and returns its shares.
    Four close(EditEntry* entries) {
        Four worth{};
        float gone = 0;
        for (uint32_t at = 0; at < count_; ++at) {
            const Reached from = reached_[at];
            const float missing = rates_.deletion * from.ready + rates_.run * from.lost;
            EditEntry& entry = entries[at];
            entry.node = from.node, entry.show = smaller(from.ready + from.lost - missing, LARGEST), entry.skip = smaller(missing / 4, LARGEST);
            worth += entry.worth = next_.onward(nodes_[from.node], &EditCell::made) * next_.scale * entry.show;
            gone += entry.gone = next_[from.node].lost * next_.scale * entry.skip;
        }
        count_ = 0;
        const float other = rates_.substitution / 3;
        return allowed_ * (worth * (1 - 4 * other) + (sum(worth) * other + gone));
    }

    // Makes the list of the front primer in `entries`, which has room for the widest row, and returns its shares.
    Four make_front_primer(EditEntry* entries, uint32_t& length) {
        Four shares{};
        for (int at = 0; at <= ahead_->strand.front; ++at) {
            open(at - 1);
            if (at > 0) {
                const uint64_t allowed = ahead_->strand[at - 1].allowed;
                reach(entries, entries + length, rates_.made_for(allowed), count_bits(allowed), 1, NEGLIGIBLE_IN_PRIMER);
            }
            if (ahead_->start_weight(at) > 0) reach_starts(ahead_->start_weight(at));
            length = count_;
            shares = close(entries);
        }
        return shares;
    }

private:
    static constexpr float NEGLIGIBLE_IN_PRIMER = 1e-10f;

    Reached& reached(int32_t node) {
        uint32_t& place = places_[node - row_.first];
        if (place >= count_ || reached_[place].node != node) reached_[place = count_++] = {node, 0, 0};
        return reached_[place];
    }

    void reach_insertions(int32_t from, float weight, float negligible) {
        const Lattice::Node& node = nodes_[from];
        weight *= rates_.insertion;
        for (unsigned bits = bases_above(row_.onward(node, &EditCell::ready) * weight, negligible); bits; bits &= bits - 1) {
            const int base = lowest_bit(bits);
            reached(node.next[base]).ready += weight * node.arc[base];
        }
    }

    void reach_starts(double weight) {
        const double unit = weight * ::exp(row_.log_unit - ahead_->log_mass);
        for (uint32_t node = row_.first; node < row_.first + row_.count; ++node) {
            const float start = float(smaller(double(LARGEST), unit * ahead_->lattice.masses[node]));
            if (start * row_[node].ready > NEGLIGIBLE_IN_PRIMER) reached(node).ready += start;
        }
    }

    const EditAhead* ahead_ = nullptr;
    const Lattice::Node* nodes_ = nullptr;
    EditRates rates_{};
    EditRow row_, next_;  // of the position that the children have reached, and of the one after
    Four allowed_{};
    Reached* reached_ = nullptr;
    uint32_t* places_ = nullptr;  // by node of the row: where among `reached_` it may be
    uint32_t count_ = 0;
};

}  // namespace synde
