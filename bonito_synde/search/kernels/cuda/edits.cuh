// The search with errors of synthesis on the GPU. ../shared/ has its steps: lattice.h, edit_ahead.h and edit_list.h.
//
// The lattice grows frame by frame. The threads follow a frame's prefixes at once, and thread 0 then merges their
// children in order, so that no sum depends on the order of the threads. In the alignment and the backward pass, a
// row's cells lie across the threads. In the beam each hypothesis has a thread.
#pragma once

#include "../shared/ctc_spelling.h"
#include "../shared/edit_list.h"
#include "../shared/kmer_ahead.h"
#include "../shared/kmer_spelling.h"
#include "beam.cuh"

namespace synde {

// The Team of ../shared/edit_ahead.h.
struct WholeBlock {
    static int member() { return thread_number(); }
    static int size() { return thread_count(); }
    static void meet() { __syncthreads(); }
    template <class Value>
    static Value sum(Value value) { return over_block(value, Sum{}); }
    template <class Value>
    static Value largest(Value value) { return over_block(value, Largest{}); }
};

// It stands first in an EditJob's workspace.
struct EditSite : EditAhead {
    const void* plain;  // the look-ahead without errors, which places the strand
};

// A Speller may take room from a workspace of so many bytes, and is whole after the next barrier.
inline CtcSpelling speller_for(const CtcAhead& site, Carver& carver, int64_t bytes) {
    const int count = CtcSpelling::frame_count(site);
    CtcFrame* const frames = carver.take<CtcFrame>(count);
    for (int t = thread_number(); t < count && carver.used <= bytes; t += thread_count()) frames[t] = CtcSpelling::frame(site, t);
    return {frames, count};
}

template <class Kind>
inline KmerSpelling<Kind> speller_for(const KmerAhead<Kind>& site, Carver&, int64_t) { return KmerSpelling<Kind>(site.view); }

// For how many frames a node keeps flows. This only divides a workspace between the nodes and their flows.
inline int usual_flows(const CtcSpelling&) { return 16; }
inline int usual_flows(const KmerSpelling<Crf>&) { return 16; }
inline int usual_flows(const KmerSpelling<Lokatt>&) { return 64; }

// Builds a lattice in what is left of a workspace. The lattice stands first, and what follows it is free afterwards.
class BlockLattice {
public:
    // Afterwards the carver is past the least room that will do.
    template <class Speller>
    BlockLattice(const Speller& speller, LatticeOptions options, Carver& carver, int64_t bytes) {
        const int frames = LatticeBuilder::frame_count(speller), roots = LatticeBuilder::most_roots(speller);
        const int flows_per_node = usual_flows(speller);
        const int64_t node_bytes = sizeof(Lattice::Node) + sizeof(float) + sizeof(LatticeBuilder::Origin) +
                                   4 * (sizeof(LatticeBuilder::Candidate) + sizeof(int32_t)) + flows_per_node * sizeof(Four);
        Carver bare = carver;
        carve(bare, frames, roots, options.nodes_per_frame, 0, 0);
        const int64_t fitting = (bytes - bare.used - ROUNDING_BYTES) / node_bytes;
        const int nodes = int(smaller(larger(fitting, int64_t(LEAST_NODES)), int64_t(MOST_NODES)));
        carve(carver, frames, roots, options.nodes_per_frame, nodes, int64_t(nodes) * flows_per_node / thread_count());
        start_.options = options;
    }

    // Where the lattice ends in the workspace.
    int64_t lattice_bytes() const { return lattice_bytes_; }

    // Returns 0, or else by what factor the workspace should grow.
    template <class Speller>
    float build(const Speller& speller, Lattice& lattice) const {
        __shared__ LatticeBuilder builder;
        __shared__ Turn turn;
        __shared__ bool flows_ran_out;
        const int mine = thread_number(), threads = thread_count(), limit = start_.options.nodes_per_frame;
        for (int frame = mine; frame < LatticeBuilder::frame_count(speller); frame += threads) start_.frames[frame] = {};
        for (int slot = mine; slot < LatticeBuilder::SLOTS; slot += threads) start_.slots[slot] = 0;
        __syncthreads();
        if (mine == 0) builder = start_, builder.begin(speller), turn = {0, -1, 0}, flows_ran_out = false;

        // Each thread has flows of its own, and the nodes go to the threads in turn so that these fill evenly.
        int64_t used = LatticeBuilder::most_roots(speller) + mine * thread_flows_;
        const int64_t end = used + thread_flows_;
        const auto keep = [&](int64_t place, Four flow) {
            if (place < end) start_.flows[place] = flow;
        };
        for (;;) {
            if (mine == 0) turn = flows_ran_out ? Turn{0, turn.frame, NO_ROOM} : next_turn(builder, turn);
            __syncthreads();
            if (turn.count <= 0) break;
            if (turn.count > limit) choose_heaviest(turn.count, limit);
            const int32_t* const chosen = turn.count > limit ? heaviest_ : likely_;
            const int size = builder.lattice.size;
            for (int at = (mine + threads - size % threads) % threads; at < smaller(turn.count, limit); at += threads)
                branches_[at] = builder.follow(speller, chosen[at], size + at, turn.left, used, keep);
            if (used > end) flows_ran_out = true;
            __syncthreads();
        }
        if (turn.count == NO_ROOM) return smaller(larger(1.3f * speller.frames() / (turn.frame + 1), 2.0f), 8.0f);
        for (int node = mine; node < builder.lattice.size; node += threads) builder.resolve_arcs(node);
        if (mine == 0) builder.trace_path();
        __syncthreads();
        lattice = builder.lattice;
        return 0;
    }

private:
    static constexpr int LEAST_NODES = 256, MOST_NODES = 1 << 28, ROUNDING_BYTES = 128, NO_ROOM = -1;

    // A frame, and how many of its candidates are likely enough. The count is 0 once the lattice is whole.
    struct Turn {
        double left;
        int frame, count;
    };

    void carve(Carver& carver, int frames, int roots, int nodes_per_frame, int nodes, int64_t thread_flows) {
        most_nodes_ = nodes, thread_flows_ = thread_flows;
        const int64_t candidates = roots + 4 * int64_t(nodes);
        start_.lattice.nodes = carver.take<Lattice::Node>(nodes), start_.lattice.masses = carver.take<float>(nodes);
        start_.lattice.path = carver.take<Lattice::Stop>(frames);
        lattice_bytes_ = carver.used;
        start_.candidates = carver.take<LatticeBuilder::Candidate>(candidates), likely_ = carver.take<int32_t>(candidates);
        start_.frames = carver.take<LatticeBuilder::Frame>(frames), start_.slots = carver.take<int32_t>(LatticeBuilder::SLOTS);
        start_.origins = carver.take<LatticeBuilder::Origin>(nodes), start_.flows = carver.take<Four>(roots + thread_flows * thread_count());
        heaviest_ = carver.take<int32_t>(nodes_per_frame), branches_ = carver.take<LatticeBuilder::Branches>(nodes_per_frame);
    }

    // Adds the nodes of one turn, and finds the next frame that has any.
    Turn next_turn(LatticeBuilder& builder, Turn turn) const {
        const int limit = builder.options.nodes_per_frame;
        const int32_t* const chosen = turn.count > limit ? heaviest_ : likely_;
        for (int at = 0; at < smaller(turn.count, limit); ++at) builder.add_node(chosen[at], branches_[at]);
        for (turn.count = 0; !turn.count && turn.frame < builder.furthest;) {
            turn.left = builder.mass_left(++turn.frame);
            turn.count = builder.list_likely(turn.frame, turn.left, likely_);
        }
        if (builder.lattice.size + smaller(turn.count, limit) > most_nodes_) turn.count = NO_ROOM;
        return turn;
    }

    // A candidate's place is the number of those that beat it.
    void choose_heaviest(int count, int limit) const {
        for (int at = thread_number(); at < count; at += thread_count()) {
            const double mass = start_.candidates[likely_[at]].mass;
            int place = 0;
            for (int other = 0; other < count && place < limit; ++other) {
                const double rival = start_.candidates[likely_[other]].mass;
                place += rival > mass || (rival == mass && other < at);
            }
            if (place < limit) heaviest_[place] = likely_[at];
        }
        __syncthreads();
    }

    LatticeBuilder start_{};
    LatticeBuilder::Branches* branches_;  // of the turn's nodes
    int32_t *likely_, *heaviest_;         // the turn's candidates, and those that are chosen if there are too many
    int64_t thread_flows_, lattice_bytes_;
    int most_nodes_;
};

// A block for each site, of any whole number of warps.
template <class PlainSite>
inline void look_ahead_with_edits(EditJob* jobs) {
    EditJob& job = jobs[blockIdx.x];
    const PlainSite& plain = *(const PlainSite*)job.site;
    Carver carver{job.workspace, 0};
    const auto fits = [&] {
        if (carver.used > job.bytes && thread_number() == 0) job.needed = larger(carver.used, 2 * job.bytes);
        return carver.used <= job.bytes;
    };
    EditSite* const kept = carver.take<EditSite>(1);
    EditSite site;
    site.plain = &plain, site.strand = plain.strand, site.options = plain.options;
    site.rates = {float(job.substitution), float(job.deletion), float(job.run), float(job.insertion)};
    site.rows = carver.take<EditRow>(site.strand.length + 1);

    const auto speller = speller_for(plain, carver, job.bytes);
    const BlockLattice room(speller, {float(job.least), int(job.nodes_per_frame), int(job.history)}, carver, job.bytes);
    if (!fits()) return;
    if (const float growth = room.build(speller, site.lattice)) {
        if (thread_number() == 0) job.needed = int64_t(double(growth) * job.bytes);
        return;
    }

    if (site.lattice.size) {
        const int columns = site.lattice.path_length, rows = site.strand.length + 1;
        carver.used = room.lattice_bytes();
        const PathAlignment alignment{carver.take<uint8_t>(int64_t(rows) * columns), carver.take<int16_t>(PathAlignment::score_count(columns)),
                                      carver.take<int>(rows)};
        if (!fits()) return;
        site.align(WholeBlock{}, alignment);
        carver.used = room.lattice_bytes();
        EditCell* const cells = carver.take<EditCell>(site.lay_out_rows(WholeBlock{}, alignment.places, int(job.reach)));
        if (!fits()) return;
        site.run_backward(WholeBlock{}, cells);
    }
    if (thread_number() != 0) return;
    *kept = site;
    job.log_mass = site.log_mass, job.entropy = site.entropy, job.widest_row = site.widest_row;
}

// The Store of beam.cuh for the search with errors. `Step` is that of the plain search.
//
// Layout: the parents' lists and the children's each have half of what is left of the workspace. A list takes the next
// free entries, so its place depends on the order of the threads, but nothing else does.
template <class Step>
class ListStore {
public:
    typedef EditSite Site;
    struct Handle {
        const EditEntry* entries;
        uint32_t length;
    };

    ListStore(const Site& site, int width, Carver& far, int64_t bytes) : site_(site) {
        const int64_t all = int64_t(thread_count()) * site.widest_row, mine = int64_t(thread_number()) * site.widest_row;
        EditListMaker::Reached* const reached = far.take<EditListMaker::Reached>(all);
        maker_.attach(site, reached + mine, far.take<uint32_t>(all) + mine);
        capacity_ = larger((bytes - far.used) / int64_t(2 * sizeof(EditEntry)), int64_t(site.widest_row) + width);
        entries_ = far.take<EditEntry>(2 * capacity_);
    }

    static int end(const Site& site) { return site.strand.payload_end(); }
    Span span(const uint8_t* bases) const { return Step::span(*(const typename Step::Site*)site_.plain, bases); }

    int64_t needed(int64_t bytes) const {
        const int64_t wanted = taken()[side_];
        return wanted > capacity_ ? bytes + 2 * (2 * wanted - capacity_) * int64_t(sizeof(EditEntry)) : 0;
    }

    Handle begin(float* shares) {
        Handle list{entries_, 0};
        if (thread_number() != 0) return list;
        taken()[0] = taken()[1] = 0;
        hand_over(maker_.make_front_primer(entries_, list.length), shares);
        return list;
    }

    // The parents' count has been checked, and barriers stand between this and its next use.
    void open(int position) {
        if (thread_number() == 0) taken()[side_] = 0;
        side_ ^= 1;
        maker_.open(position);
    }

    Handle extend(Handle parent, int, int, int base, float share, float negligible, float* shares) {
        const float scale = share > 0 ? smaller(1 / share, LARGEST) : 0;
        maker_.reach(parent.entries, parent.entries + parent.length, site_.rates.made_for(1 << base), 1, scale, negligible);
        const uint32_t length = maker_.count();
        const int64_t start = atomicAdd(taken() + side_, (unsigned long long)length);
        if (start + length > capacity_) {
            maker_.discard();
            return {entries_, 0};
        }
        EditEntry* const entries = entries_ + side_ * capacity_ + start;
        hand_over(maker_.close(entries), shares);
        return {entries, length};
    }

private:
    // How many entries the lists of each side have asked for.
    static unsigned long long* taken() {
        __shared__ unsigned long long counts[2];
        return counts;
    }

    static void hand_over(Four values, float* shares) {
        SYNDE_UNROLL
        for (int base = 0; base < 4; ++base) shares[base] = values[base];
    }

    const Site& site_;
    EditListMaker maker_;
    EditEntry* entries_;
    int64_t capacity_;  // of each side
    int side_ = 0;      // the children's
};

}  // namespace synde
