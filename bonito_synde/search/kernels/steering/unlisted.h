// The odds that a read is of a pool that nobody listed: one with another primer, or with a short tag in the same one.
//
// A strand's checks say nothing about its primers, so each primer is weighed by itself. On one side is the primer as it
// was given, or with one base wrong, or without its outermost bases. On the other are any bases in its place, and the
// primer with any bases in a few neighbouring positions. Odds are natural logarithms of (another pool : this one).
#pragma once

#include <set>

#include "confidence.h"
#include "probe.h"

namespace synde::steering {

// Of a primer that leaves no doubt.
constexpr double CLEAR = -INFINITY;
// A primer that falls short of a perfect match by fewer nats than this leaves no tag room to explain the scores better.
constexpr double CLEAR_SHORTFALL = 12, CLEAR_EVIDENCE = 10;

// Whether a primer of so many fixed bases needs no more weighing, given its evidence over random bases.
inline bool is_clear(double evidence, double fixed) { return evidence > larger(fixed * LOG_4 - CLEAR_SHORTFALL, CLEAR_EVIDENCE); }

// Compares a primer with what might stand in its place. All evidence is in nats over random bases.
// The primer is given from its outer end, and `anchor` follows it. Without an anchor both of its ends are outer.
class Comparison {
public:
    Comparison(const Probe& probe, const Letters& primer, const Letters& shown, const Letters& anchor)
        : probe_(probe), length_(length_of(primer)), least_(probe.read->least_primer_bases), anchored_(!anchor.empty()),
          bases_(shown + anchor), before_{0} {
        for (char letter : primer) before_.push_back(before_.back() + fixed_bases(letter) * LOG_4);
        worth_ = before_.back() + length_of(anchor) * LOG_4;
    }

    // The odds against the primer. Without `tags`, only those of a wholly different one.
    double log_odds(bool tags = true) const {
        if (length_of(bases_) < least_) return INFINITY;
        double listed, replaced = -INFINITY;
        {
            Independent steps(*probe_.read);
            listed = probe_.fit(bases_)->log_mass + worth_;
            steps.next();
            // A primer that was found alone has been weighed against random bases by its finder.
            if (anchored_) replaced = without({0, length_});
        }
        if (listed == -INFINITY) return INFINITY;
        if (is_clear(listed - (anchored_ ? replaced : 0), before_.back() / LOG_4)) return CLEAR;
        if (!tags) return replaced - listed;
        const auto [tagged, window] = best_tag(listed);
        if (probe_.read->is_waiting) return INFINITY;
        listed = excused(listed, larger(tagged - NEGLIGIBLE_GAIN, replaced + CLEAR_EVIDENCE), freed(window));
        return log_sum({TAG_SLOPE * (tagged - listed - EVEN_TAG_GAIN), replaced - listed});
    }

private:
    // What stands in for the primer matters only if it fits well, so its pass may drop frames sooner.
    static constexpr float GOOD_BAND = 1e-11f;
    // A tag is sought as a wide window first. Every narrower one lies within one of those.
    static constexpr int WIDEST_TAG = 8, NARROWEST_TAG = 4, TAG_STEP = 3;
    // What one wrong base costs the listed primer, in nats, and what it costs to have lost its outermost bases.
    static constexpr double EDIT_COST = 4, LOSS_COST = 3.5;
    // A strand that has lost more than these is followed by an adapter's bases, which no read can tell from a tag.
    static constexpr int LOST_BASES = 3;
    // Networks are overconfident, so in real reads of the right pool a tag often gains a few nats. The odds are even where
    // it gains this many, and change twice as fast as its gain. Set on R9.4.1 reads: scripts/benchmark-pools.
    static constexpr double EVEN_TAG_GAIN = 6.4, TAG_SLOPE = 2;
    // At a primer's outer end the listed bases may slide into the flank, which hides part of a tag there.
    static constexpr double OUTER_TAG_BONUS = 3;
    // Under this gain the odds are negligible, and need not be exact.
    static constexpr double NEGLIGIBLE_GAIN = 2;

    // A window, with any flank that is too short for the kernels.
    Range freed(Range window) const {
        const int all = length_of(bases_);
        return {window.start >= least_ ? window.start : 0, all - window.end >= least_ ? window.end : all};
    }

    // The evidence if any bases may stand in a window.
    double without(Range window) const {
        window = freed(window);
        const Letters head = part(bases_, 0, window.start), tail = bases_.substr(window.end);
        if (head.empty() && tail.empty()) return 0;
        const double worth = before_[window.start] + (tail.empty() ? 0 : worth_ - before_[window.end]);
        const bool has_both = !head.empty() && !tail.empty();
        return (has_both ? probe_.fit(head, window.size(), tail, GOOD_BAND) : probe_.fit(head + tail))->log_mass + worth;
    }

    // The evidence for a tag in a window.
    double tagged(Range window) const {
        const bool at_outer_end = window.start == 0 || (window.end == length_ && !anchored_);
        return without(window) + (at_outer_end && window.size() >= 2 * LOST_BASES ? OUTER_TAG_BONUS : 0);
    }

    // The evidence for the likeliest tag, and its window.
    std::pair<double, Range> best_tag(double listed) const {
        Range within{0, length_};
        std::tuple best(double(-INFINITY), within.start, within.end);
        for (int width = WIDEST_TAG; width >= NARROWEST_TAG; width -= 2) {
            if (width >= within.size()) continue;
            std::tuple here(double(-INFINITY), -1, -1);
            Independent steps(*probe_.read);
            const int step = width == WIDEST_TAG ? TAG_STEP : 1, last = within.end - width;
            for (int next = within.start; next < last + step; next += step) {
                const int start = smaller(next, last);
                steps.next(), here = larger(here, std::tuple(tagged({start, start + width}), start, start + width));
            }
            best = larger(best, here), within = {std::get<1>(here), std::get<2>(here)};
            // A window gains about a nat for each base that it is narrowed by, at best.
            if (std::get<0>(here) + width - NARROWEST_TAG < listed + NEGLIGIBLE_GAIN) break;
        }
        return {std::get<0>(best), {std::get<1>(best), std::get<2>(best)}};
    }

    // The listed primer's evidence if it may lack its outermost bases, or have one base changed, lost or added in or
    // beside a tag's window. Excuses are tried until the evidence is enough.
    double excused(double listed, double enough, Range window) const {
        // A base that was lost or added shifts its neighbours, so the best window may lie just beside it.
        std::vector<int> suspects;
        for (int at = smaller(window.end, length_) - 1; at >= window.start; --at) suspects.push_back(at);
        for (int at : {window.end, window.start - 1})
            if (0 <= at && at < length_) suspects.push_back(at);

        Independent steps(*probe_.read);
        const auto lose = [&](Range lost) {
            if (listed < enough && length_ > 2 * LOST_BASES) steps.next(), listed = larger(listed, without(lost) - LOSS_COST);
        };
        std::set<std::tuple<Letters, int, Letters>> tried;
        const auto edit = [&](const Letters& head, int gap, const Letters& tail) {
            const bool is_usable = length_of(head) >= least_ && length_of(head) + gap + length_of(tail) <= MAX_PRIMER_BASES;
            if (listed < enough && is_usable && tried.emplace(head, gap, tail).second)
                steps.next(), listed = larger(listed, probe_.fit(head, gap, tail, GOOD_BAND)->log_mass + worth_ - EDIT_COST);
        };
        if (window.start - 1 <= LOST_BASES) lose({0, LOST_BASES});
        if (!anchored_) lose({length_ - LOST_BASES, length_});
        for (int at : suspects) {
            if (listed >= enough) break;
            const Letters head = part(bases_, 0, at);
            edit(head + bases_.substr(at + 1), 0, {});
            for (const Letters& tail : {bases_.substr(at + 1), bases_.substr(at)}) {
                if (probe_.read->sees_markers() && smaller(at, length_of(tail)) >= least_) edit(head, 1, tail);
                else
                    for (char base : {'A', 'C', 'G', 'T'}) edit(head + base + tail, 0, {});
            }
        }
        return listed;
    }

    Probe probe_;
    int length_, least_;
    bool anchored_;
    Letters bases_;
    std::vector<double> before_;  // for each position, the evidence that a perfect match of the letters before it gives
    double worth_;
};

// The odds of a tag in a primer that was found without a strand. `shown` is its variant in plain bases.
inline double weigh_lone_primer(const Probe& probe, const Letters& primer, const Letters& shown) {
    const auto [start, end] = without_outer_n(primer);
    return Comparison(probe, part(primer, start, end), part(shown, start, end), {}).log_odds();
}

// How many bases the read has before a frame. What lies beyond its end speaks for no pool and against none.
inline int bases_before(const Probe& probe, int frame, int most) {
    const Evidence& read = *probe.read;
    if (probe.reverse ? probe.last != read.frames : probe.first != 0) return most;
    for (int count = 0; count < most; ++count)
        if (probe.reverse ? read.frame_after(frame, count + 0.5) >= read.frames : read.frame_after(frame, -count - 0.5) <= 0) return count;
    return most;
}

// Weighs the primer that `strand` starts with. It starts near `frame`, or its inner bases do.
inline double weigh_end(Evidence& read, const Letters& primer, const Letters& strand, int frame, bool reverse, bool tags) {
    // The payload's nearest bases hold a primer in its place, and more of them tell where it ends, whatever stands there.
    constexpr int ANCHOR_BASES = 8, LANDMARK_BASES = 16, SLACK_BASES = 5;
    const int length = length_of(primer);
    const Letters anchor = strand.substr(length, ANCHOR_BASES), landmark = strand.substr(length, LANDMARK_BASES);
    Probe probe = Probe::around(read, frame, length + SLACK_BASES, length + LANDMARK_BASES + 2 * SLACK_BASES, reverse);
    int seen = smaller(length - without_outer_n(primer).start, MAX_PRIMER_BASES - length_of(anchor) - 1);
    if (const auto start = length_of(landmark) >= read.least_primer_bases ? probe.start_of(landmark) : std::nullopt) {
        probe = Probe::around(read, *start, seen + SLACK_BASES, length_of(anchor) + SLACK_BASES, reverse);
        seen = bases_before(probe, *start, seen);
    }
    return Comparison(probe, primer.substr(length - seen), part(strand, length - seen, length), anchor).log_odds(tags);
}

template <class Value>
struct ForPrimers {
    Value front, rear;
};

// For each primer of a decoded strand, the odds that the molecule had another one. A `clear` one is not weighed.
// `log_odds_wrong` is the payload's. Tags take the longest to weigh, and are left out where it is likely wrong anyway.
inline ForPrimers<double> weigh_strand(Evidence& read, const Letters& front, const Letters& rear, const Letters& strand, Span span,
                                       bool reverse, ForPrimers<bool> clear, double log_odds_wrong) {
    constexpr double LIKELY_WRONG = 1;
    const bool tags = log_odds_wrong < LIKELY_WRONG;
    if (reverse) std::swap(span.start, span.end);
    ForPrimers<double> odds{CLEAR, CLEAR};
    Independent steps(read);
    if (!clear.front) odds.front = weigh_end(read, front, strand, span.start, reverse, tags);
    steps.next();
    if (!clear.rear) odds.rear = weigh_end(read, reverse_complement(rear), reverse_complement(strand), span.end, !reverse, tags);
    return odds;
}

}  // namespace synde::steering
