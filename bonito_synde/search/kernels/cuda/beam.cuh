// SynDe with look-ahead: the search of ../cpu/beam.h, with a block for each site and hypotheses across its threads.
//
// The W best children are chosen by bisecting for a cut, each count a sum over the block, and are then packed by a
// running sum. A Store keeps what the hypotheses hold beside their numbers: FrameStore below, or the lists of edits.cuh.
//
//     Site                                     the look-ahead, as its kernel left it
//     Handle                                   at most 16 bytes, which find what one hypothesis holds
//     Store(site, width, Carver&, bytes)       takes its room from a workspace of so many bytes
//     Handle begin(float* shares)              the front primer; all threads call it, their shares add up, and thread 0's Handle counts
//     void open(position)                      all threads call it, and the hypotheses so far become the parents
//     Handle extend(parent's Handle, parent, child, base, share, negligible, float* shares)
//     int64_t needed(bytes)                    after a barrier: the workspace to ask for if room ran out, and otherwise 0
//     int end(site), Span span(bases)
//
// Layout: the hypotheses' numbers are arrays over hypotheses, in shared memory if the launch gave enough.
#pragma once

#include "../shared/pruning.h"
#include "block.cuh"

namespace synde {

// The frames from which a hypothesis may go on, and the frame at which its stored vector begins.
struct Window {
    int first, last, origin, state;
};

template <class Item>
struct Vector {
    Item* items;
    int64_t stride;

    Item& operator[](int at) const { return items[at * stride]; }
};

// The Store of the plain search. Its Step is all that depends on the kind of scores:
//
//     Site, end(site), span(site, bases)
//     Item                                        what a hypothesis holds for one frame
//     Window begin(site, Vector, float* shares)
//     Window extend(site, position, parent, Vector, base, share, negligible, Vector, float* shares)
//
// Layout: the vectors are in global memory, frame by frame with hypotheses side by side, so that a warp's accesses coalesce.
template <class Step>
class FrameStore {
public:
    typedef typename Step::Site Site;
    typedef Window Handle;

    FrameStore(const Site& site, int width, Carver& far, int64_t) : site_(site), width_(width) {
        const int64_t items = int64_t(width) * (site.widest_band() + 1);
        parents_ = far.take<Item>(items), children_ = far.take<Item>(items);
    }

    static int end(const Site& site) { return Step::end(site); }
    Span span(const uint8_t* bases) const { return Step::span(site_, bases); }
    int64_t needed(int64_t) const { return 0; }

    Window begin(float* shares) const { return Step::begin(site_, {children_, width_}, shares); }

    void open(int position) {
        Item* const spare = parents_;
        parents_ = children_, children_ = spare, position_ = position;
    }

    Window extend(Window window, int parent, int child, int base, float share, float negligible, float* shares) const {
        return Step::extend(site_, position_, window, {parents_ + parent, width_}, base, share, negligible, {children_ + child, width_}, shares);
    }

private:
    typedef typename Step::Item Item;

    const Site& site_;
    Item *parents_, *children_;
    int width_, position_ = 0;
};

template <class Handle>
struct Hypotheses {
    static_assert(sizeof(Handle) <= 16, "near_bytes counts on it");

    uint64_t* syndrome;
    Handle* handle;
    float *weight, *shares;  // shares: hypothesis x base

    static Hypotheses carve(Carver& near, int width) {
        Hypotheses side;
        side.syndrome = near.take<uint64_t>(width), side.handle = near.take<Handle>(width);
        side.weight = near.take<float>(width), side.shares = near.take<float>(4 * width);
        return side;
    }
};

// Both sides' numbers and the children's weights, with room for their alignment. The host has the same sum.
inline int64_t near_bytes(int width) { return 104 * int64_t(width) + 160; }

// Fills `children`, with 0 for each that fails a check.
template <class Handle>
inline Totals weigh_children(const Position& position, const Hypotheses<Handle>& now, int count, float* children) {
    Totals totals{0, 0, 0};
    for (int child = thread_number(); child < 4 * count; child += thread_count()) {
        const float parent = now.weight[child / 4], weight = parent * now.shares[child];
        totals.parents += child % 4 ? 0 : parent;
        totals.children += weight;
        children[child] = position.admits(now.syndrome[child / 4], child % 4) ? weight : 0;
        totals.best = larger(totals.best, children[child]);
    }
    return {over_block(totals.best, Largest{}), over_block(totals.parents, Sum{}), over_block(totals.children, Sum{})};
}

// Lists the children that reach the cut, in order, and returns the weight of the others.
inline float link_survivors(const float* children, int& count, float cut, int width, int32_t* links) {
    float dropped = 0;
    int kept = 0;
    for (int first = 0; first < 4 * count; first += thread_count()) {
        const int child = first + thread_number();
        const float weight = child < 4 * count ? children[child] : 0;
        const int place = running_sum(int(weight >= cut), kept) - 1;
        if (weight >= cut && place < width) links[place] = child;
        else dropped += weight;
    }
    count = smaller(kept, width);
    return over_block(dropped, Sum{});
}

template <class Store>
inline void search_site(SearchJob* jobs, uint8_t* shared) {
    typedef Hypotheses<typename Store::Handle> Side;
    SearchJob& job = jobs[blockIdx.x];
    const typename Store::Site& site = *(const typename Store::Site*)job.site;
    if (!(site.log_mass > -INFINITY)) return;
    const Strand strand = site.strand;
    const BeamOptions options{int(job.width), float(job.floor), float(job.tolerance)};
    const int width = options.width, end = Store::end(site);

    Carver far{job.workspace, 0};
    Carver near{job.shared_bytes >= near_bytes(width) ? shared : far.take<uint8_t>(near_bytes(width)), 0};
    Side now = Side::carve(near, width), next = Side::carve(near, width);
    float* const children = near.take<float>(4 * width);
    int32_t* const all_links = far.take<int32_t>(int64_t(width) * (end - strand.front));
    Store store(site, width, far, job.bytes);
    if (far.used > job.bytes) {
        if (thread_number() == 0) job.needed = far.used;
        return;
    }

    float first_shares[4] = {0, 0, 0, 0};
    const typename Store::Handle first_handle = store.begin(first_shares);
    SYNDE_UNROLL
    for (int base = 0; base < 4; ++base) {
        const float share = over_block(first_shares[base], Sum{});
        if (thread_number() == 0) now.shares[base] = share;
    }
    if (thread_number() == 0) now.syndrome[0] = 0, now.weight[0] = 1, now.handle[0] = first_handle;

    PrunedMass pruned_mass{site.log_mass, 0, 0};
    int count = 1;
    int64_t extensions = 0;
    for (int at = strand.front; at < end; ++at) {
        __syncthreads();  // each hypothesis is whole before any thread weighs its children
        if (const int64_t needed = store.needed(job.bytes)) {
            if (thread_number() == 0) job.needed = needed;
            return;
        }
        const Totals totals = weigh_children(strand[at], now, count, children);
        if (!totals.usable()) return;
        const float cut = choose_cut(options, count, totals.best, [&](float least) {
            int mine = 0;
            for (int child = thread_number(); child < 4 * count; child += thread_count()) mine += children[child] >= least;
            return over_block(mine, Sum{});
        });
        int32_t* const links = all_links + int64_t(width) * (at - strand.front);
        extensions += int64_t(count) * count_bits(strand[at].allowed);
        pruned_mass.record(strand[at], totals, link_survivors(children, count, cut, width, links), 1);

        if (at + 1 < end) store.open(at);
        for (int mine = thread_number(); mine < count; mine += thread_count()) {
            const int link = links[mine], parent = link / 4, base = link % 4;
            next.weight[mine] = children[link] / totals.best;
            next.syndrome[mine] = now.syndrome[parent] ^ strand[at].word[base];
            if (at + 1 == end) continue;
            const float negligible = cut * options.tolerance / children[link];
            next.handle[mine] = store.extend(now.handle[parent], parent, mine, base, now.shares[link], negligible, next.shares + 4 * mine);
        }
        const Side spare = now;
        now = next, next = spare;
    }

    __syncthreads();
    int winner = count;
    for (int mine = thread_number(); mine < count; mine += thread_count())
        if (now.weight[mine] >= 1) winner = smaller(winner, mine);
    winner = smaller(over_block(winner, Smallest{}), count - 1);
    double listed = 0;
    for (int mine = thread_number(); mine < count; mine += thread_count()) listed += mine == winner ? 0 : now.weight[mine];
    const Masses masses = pruned_mass.close(over_block(listed, Sum{}));
    if (thread_number() != 0) return;

    for (int at = strand.length - 1; at >= 0; --at) {
        job.strand[at] = strand[at].first_base();
        if (at < strand.front || at >= end) continue;
        const int link = all_links[int64_t(width) * (at - strand.front) + winner];
        job.strand[at] = link % 4, winner = link / 4;
    }
    const Span span = store.span(job.strand);
    job.found = 1, job.extensions = extensions, job.start = span.start, job.end = span.end;
    job.best = masses.best, job.listed = masses.listed, job.pruned = masses.pruned, job.mass = masses.mass;
}

}  // namespace synde
