// SynDe with look-ahead: a beam search over a trellis, one base at a time.
//
// A hypothesis is a prefix of the strand. Its weight is the probability of the prefix and of every way to finish the
// template, so all hypotheses of one position compete fairly and none needs merging. With several reads of one
// strand the weight is the product over the reads:
//
//     weight(prefix + c) = weight(prefix) * product over reads of share[read][c]
//
// The shares come from a Step, which is all that depends on the kind of scores:
//
//     void begin(Floats* shares)           one hypothesis, the front primer, in lane 0 of group 0
//     void open(int position, int groups)  the hypotheses so far become the parents
//     void extend(int group, const Children&, Floats* shares)
//     double log_mass()                    of the whole template
//     int end()                            the position from which the look-ahead alone is exact
//
// Layout: hypotheses lie across lanes, LANES to a group. Their children are numbered
// (group * 4 + base) * LANES + lane, and that number, a link, is all that is kept to trace the winner back.
// A Step treats each lane by itself, so the result depends on neither LANES nor the device, but for rounding.
// Units: see shared/pruning.h.
#pragma once

#include <numeric>

#include "../shared/pruning.h"
#include "shortlist.h"
#include "simd.h"

namespace synde {

// One group of survivors. Their parents' groups ascend. Lanes past the last survivor have share 0.
struct Children {
    Ints parent_group, parent_lane, base;
    Floats share;       // of the parent's probability, in this read
    Floats negligible;  // a part of the child's probability that may be dropped
};

struct BeamResult : Masses {
    Bases strand;  // empty when no codeword fits in the frames
    int64_t extensions = 0;
};

inline int count_at_least(const Floats* values, int vectors, float cut) {
    Ints even{}, odd{};
    for (int at = 0; at < vectors; at += 2) {
        even -= values[at] >= cut;
        odd -= values[at + 1] >= cut;
    }
    return sum(even + odd);
}

class Beam {
public:
    // Once what was pruned outweighs the beam `give_up` times over, the strand is as good as lost, and none is returned.
    template <class Step>
    BeamResult search(const Trellis& trellis, Step* steps, int reads, BeamOptions options, float give_up = INFINITY) {
        reserve(trellis, reads, options.width);
        BeamResult outcome{};
        PrunedMass pruned_mass{};
        for (int read = 0; read < reads; ++read) {
            steps[read].begin(now_.shares.data() + read * stride_);
            pruned_mass.log_scale += steps[read].log_mass();
        }
        now_.weight[0] = where(lane_numbers() == 0, splat(1.0f));
        now_.low[0] = now_.high[0] = Ints{};

        end_ = steps[0].end();
        int count = 1;
        size_t linked = 0;
        for (int at = trellis.front; at < end_; ++at) {
            const Totals totals = weigh_children(trellis[at], groups_of(count), reads);
            if (!totals.usable() || pruned_mass.pruned > give_up * totals.parents) return outcome;
            const int vectors = 4 * groups_of(count);
            const float cut = choose_cut(options, count, totals.best, [&](float least) {
                return count_at_least(children_.data(), vectors, least);
            });
            int32_t* links = links_.reserve(linked + (vectors + 1) * LANES, linked) + linked;
            link_starts_[at] = linked;
            outcome.extensions += int64_t(count) * count_bits(trellis[at].allowed);
            pruned_mass.record(trellis[at], totals, link_survivors(vectors, cut, options.width, links, count), reads);
            linked += count;
            advance(trellis, at, steps, reads, links, count, totals.best, cut * options.tolerance);
        }

        const float* weights = (const float*)now_.weight.data();
        const int winner = int(std::max_element(weights, weights + count) - weights);
        double listed = 0;
        for (int other = 0; other < count; ++other) listed += other == winner ? 0 : weights[other];
        finalists_ = count;
        return {pruned_mass.close(listed), trace_back(trellis, winner), outcome.extensions};
    }

    // The `most` best codewords of the last search, which gave `result`. The rest counts a strand that is no codeword.
    Shortlist shortlist(const Trellis& trellis, const BeamResult& result, int most) const {
        constexpr double NO_CODEWORD = 0.05;
        Shortlist list;
        if (result.strand.empty()) return list;
        const float* weights = (const float*)now_.weight.data();
        std::vector<int> order(finalists_);
        std::iota(order.begin(), order.end(), 0);
        std::stable_sort(order.begin(), order.end(), [&](int a, int b) { return weights[a] > weights[b]; });
        double rest = ::exp(result.pruned - result.best) + NO_CODEWORD * ::exp(result.mass - result.best);
        for (int rank = 0; rank < finalists_; ++rank) {
            if (rank >= most) {
                rest += weights[order[rank]];
                continue;
            }
            const Bases strand = trace_back(trellis, order[rank]);
            list.payloads.insert(list.payloads.end(), strand.begin() + trellis.front, strand.begin() + trellis.payload_end());
            list.log_masses.push_back(result.best + ::log(double(weights[order[rank]])));
        }
        list.log_rest = result.best + ::log(rest);
        return list;
    }

private:
    struct Hypotheses {
        Buffer<Floats> weight, shares;  // shares: read x group x base
        Buffer<Ints> low, high;         // the halves of the syndrome

        void swap(Hypotheses& other) { weight.swap(other.weight), shares.swap(other.shares), low.swap(other.low), high.swap(other.high); }
    };

    static int groups_of(int count) { return (count + LANES - 1) / LANES; }

    void reserve(const Trellis& trellis, int reads, int width) {
        const int groups = groups_of(width);
        stride_ = 4 * groups;
        for (Hypotheses* side : {&now_, &next_}) {
            side->weight.reserve(groups);
            side->shares.reserve(size_t(reads) * stride_);
            side->low.reserve(groups);
            side->high.reserve(groups);
        }
        children_.reserve(stride_);
        link_starts_.reserve(trellis.length());
    }

    // Fills children_, with 0 for each child that fails a check.
    Totals weigh_children(const Position& position, int groups, int reads) {
        Floats best{}, parents{}, all{};
        const int32_t ends_low = int32_t(position.ends), ends_high = int32_t(position.ends >> 32);
        for (int group = 0; group < groups; ++group) {
            const Floats weight = now_.weight[group];
            const Ints low = now_.low[group], high = now_.high[group];
            parents += weight;
            for (int base = 0; base < 4; ++base) {
                Floats child = weight * now_.shares[4 * group + base];
                for (int read = 1; read < reads; ++read) child *= now_.shares[read * stride_ + 4 * group + base];
                all += child;
                const uint64_t word = position.word[base];
                const Ints failed = ((low ^ int32_t(word)) & ends_low) | ((high ^ int32_t(word >> 32)) & ends_high);
                child = where(failed == 0, child);
                best = larger(best, child);
                children_[4 * group + base] = child;
            }
        }
        return {largest(best), sum(parents), sum(all)};
    }

    // Lists the children that reach the cut, in order, and returns the weight of the others.
    float link_survivors(int vectors, float cut, int width, int32_t* links, int& count) {
        Floats dropped{};
        int kept = 0;
        for (int at = 0; at < vectors; ++at) {
            const Ints keep = children_[at] >= cut;
            const unsigned bits = bits_of(keep);
            dropped += where(~keep, children_[at]);
            store(links + kept, load<Ints>(SET_LANES[bits].data()) + at * LANES);
            kept += __builtin_popcount(bits);
        }
        count = std::min(kept, width);
        store(links + count, splat(links[count - 1]));
        return sum(dropped) + (kept - count) * cut;
    }

    template <class Step>
    void advance(const Trellis& trellis, int at, Step* steps, int reads, const int32_t* links, int count, float best,
                 float negligible) {
        const int groups = groups_of(count);
        const bool more = at + 1 < end_;
        float low_words[4], high_words[4];
        for (int base = 0; base < 4; ++base) {
            store(low_words + base, uint32_t(trellis[at].word[base]));
            store(high_words + base, uint32_t(trellis[at].word[base] >> 32));
        }
        for (int read = 0; more && read < reads; ++read) steps[read].open(at, groups);
        constexpr int SHIFT = __builtin_ctz(LANES);
        for (int group = 0; group < groups; ++group) {
            const int32_t* const linked = links + group * LANES;
            const Ints link = load<Ints>(linked), alive = lane_numbers() < count - group * LANES;
            Children children;
            children.parent_group = link >> (SHIFT + 2);
            children.parent_lane = link & (LANES - 1);
            children.base = (link >> SHIFT) & 3;
            const Indices parent((children.parent_group << SHIFT) + children.parent_lane);
            const Floats weight = gather(children_.data(), linked);
            children.negligible = negligible / weight;
            next_.weight[group] = where(alive, weight / best);
            next_.low[group] = gather(now_.low.data(), parent) ^ (Ints)pick(low_words, children.base);
            next_.high[group] = gather(now_.high.data(), parent) ^ (Ints)pick(high_words, children.base);
            for (int read = 0; more && read < reads; ++read) {
                children.share = where(alive, gather(now_.shares.data() + read * stride_, linked));
                steps[read].extend(group, children, next_.shares.data() + read * stride_ + 4 * group);
            }
        }
        now_.swap(next_);
    }

    std::vector<uint8_t> trace_back(const Trellis& trellis, int hypothesis) const {
        std::vector<uint8_t> strand(trellis.length());
        for (int at = trellis.length() - 1; at >= 0; --at) {
            if (at < trellis.front || at >= end_) {
                strand[at] = trellis[at].first_base();
                continue;
            }
            const int link = links_[link_starts_[at] + hypothesis];
            strand[at] = link / LANES % 4;
            hypothesis = link / (4 * LANES) * LANES + link % LANES;
        }
        return strand;
    }

    Hypotheses now_, next_;
    Buffer<Floats> children_;
    Buffer<int32_t> links_;
    Buffer<size_t> link_starts_;
    int stride_ = 0, end_ = 0, finalists_ = 0;
};

}  // namespace synde
