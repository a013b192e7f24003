// PrimerSeeker's exact pass: where primers stand in a read.
// Evidence is in nats over random bases. A perfect 25-base primer has 34.7, and a poor real one about 10.
#pragma once

#include "unlisted.h"
#include "variants.h"

namespace synde::steering {

// One primer in one orientation, as a read shows it.
struct Target {
    OpenTemplate open;
    std::vector<Bases> seeds;  // what the scan looks for in its place
    int bases_after;           // from the end of a seed to the end of the primer
};

struct PrimerHit {
    int target;
    Span span;
    double confidence, evidence;
    Letters bases;           // the variant that the read shows
    double log_odds_tagged;  // that the read shows a similar primer instead, listed or not
};

// A hit's confidence weighs it against random bases, against the other primers given, and against a primer that was not
// given and differs in a few neighbouring bases.
class Seeker {
public:
    std::vector<Bases> sequences;  // that the scan looks for

    explicit Seeker(std::vector<Target> targets) : targets_(std::move(targets)) {
        for (const Target& target : targets_) {
            for (const Bases& seed : target.seeds) sequences.push_back(seed), target_of_.push_back(int(letters_.size()));
            letters_.push_back(target.open.letters());
        }
    }

    // At most so many hits that reach a confidence, the surest first. Of those that overlap, only the best match is given.
    std::vector<PrimerHit> operator()(Evidence& read, double min_confidence, size_t most) const {
        const double chance = ::log(double(larger(1, read.frames)) * targets_.size());
        const std::vector<Match> matches = matches_in(read);
        std::vector<PrimerHit> hits;
        for (const Match& match : matches) {
            if (read.is_waiting || probability(chance - match.evidence) < min_confidence || hits.size() == most) break;
            const std::optional<Span> span = span_of(read, match);
            const auto covers = [&](const PrimerHit& hit) { return Range{hit.span.start, hit.span.end}.has((span->start + span->end) / 2); };
            if (!span || std::any_of(hits.begin(), hits.end(), covers)) continue;
            const double tagged = log_odds_tagged(read, match, matches);
            const double confidence = probability(log_sum({chance - match.evidence, tagged}));
            if (confidence >= min_confidence) hits.push_back({match.target, *span, confidence, match.evidence, match.bases, tagged});
        }
        std::stable_sort(hits.begin(), hits.end(), [](const PrimerHit& a, const PrimerHit& b) { return a.confidence > b.confidence; });
        return hits;
    }

private:
    static constexpr double MIN_EVIDENCE = -4;
    // A part of a primer with less than this is not worth reading the rest.
    static constexpr double MIN_SEED_EVIDENCE = 2;
    static constexpr int SLACK_BASES = 12;
    // Peaks that end within this many bases of each other compete for one place.
    static constexpr int SAME_PLACE_BASES = 4;

    struct Match {
        double evidence;
        int target;
        Letters bases;
        int frame;  // of the last base
    };

    static Range same_place(const Evidence& read, int frame) {
        return {read.frame_at(frame, -SAME_PLACE_BASES), read.frame_at(frame, SAME_PLACE_BASES) + 1};
    }

    // The frames of a primer whose last base is near `frame`.
    static Probe probe_for(Evidence& read, const Letters& letters, int frame) {
        return Probe::around(read, frame, 1.2 * length_of(letters) + SLACK_BASES, SLACK_BASES, false);
    }

    static Range telling(const Evidence& read, const Letters& letters) {
        const Range inner = without_outer_n(letters);
        return inner.size() >= read.least_primer_bases ? inner : Range{0, length_of(letters)};
    }

    // Whether two sequences that end at about one place agree wherever they overlap.
    static bool may_both_hold(const Letters& one, const Letters& other) {
        const auto agree = [](const Letters& a, const Letters& b, int shift) {
            const int overlap = smaller(length_of(a), length_of(b) - shift);
            return overlap > 0 && std::equal(a.rbegin(), a.rbegin() + overlap, b.rbegin() + shift);
        };
        for (int shift = 0; shift < SAME_PLACE_BASES + 2; ++shift)
            if (agree(one, other, shift) || agree(other, one, shift)) return true;
        return false;
    }

    // The strongest first.
    std::vector<Match> matches_in(Evidence& read) const {
        const std::vector<Peak> peaks = read.scan(sequences, MIN_EVIDENCE);
        std::vector<Match> matches;
        std::vector<std::pair<int, int>> resolved;
        Independent steps(read);
        for (const Peak& peak : peaks) {
            const int target = target_of_[peak.primer];
            if (is_plain(letters_[target])) {
                matches.push_back({peak.evidence, target, letters_[target], peak.frame});
            } else if (peak.evidence - ::log(double(targets_[target].seeds.size())) > MIN_SEED_EVIDENCE) {
                const Range near = same_place(read, peak.frame);
                if (std::any_of(resolved.begin(), resolved.end(), [&](auto done) { return done.first == target && near.has(done.second); })) continue;
                resolved.emplace_back(target, peak.frame), steps.next();
                if (auto match = resolved_at(read, target, read.frame_at(peak.frame, targets_[target].bases_after))) matches.push_back(*match);
            }
        }
        std::stable_sort(matches.begin(), matches.end(), [](const Match& a, const Match& b) { return a.evidence > b.evidence; });
        return matches;
    }

    std::optional<Match> resolved_at(Evidence& read, int target, int frame) const {
        const Letters& letters = letters_[target];
        const Probe probe = probe_for(read, letters, frame);
        const std::optional<Letters> bases = resolve(probe, targets_[target].open, probe.frames());
        if (!bases) return {};
        const auto [start, end] = telling(read, letters);
        const FitPtr fit = probe.fit(part(*bases, start, end));
        if (!fit->holds()) return {};
        return Match{fit->log_mass + fixed_bases(letters) * LOG_4, target, *bases, smaller(frame, read.frames - 1)};
    }

    // The scan knows where a hit ends. A backward pass from there tells where it starts.
    std::optional<Span> span_of(Evidence& read, const Match& match) const {
        const Letters& letters = letters_[match.target];
        const int length = length_of(letters);
        if (is_plain(letters)) {
            const Stretch stretch{read.frame_at(match.frame, -2 * length - SLACK_BASES), match.frame + 1, 1, false};
            const FitPtr fit = read.look_ahead(pattern_of(letters, length, 0), stretch, {0, 0}, false);
            return fit->holds() ? std::optional(fit->span()) : std::nullopt;
        }
        const Range inner = telling(read, letters);
        const Probe probe = probe_for(read, letters, match.frame);
        const Letters bases = part(match.bases, inner.start, inner.end);
        const std::optional<int> start = probe.start_of(bases), end = probe.flipped().start_of(reverse_complement(bases));
        if (!start || !end) return {};
        return Span{inner.start ? read.frame_at(*start, -inner.start - 0.5) : *start, larger(*end, read.frame_at(*end, length - inner.end))};
    }

    // Of a tag, and of the other primers that the same frames may show instead.
    double log_odds_tagged(Evidence& read, const Match& match, const std::vector<Match>& matches) const {
        const Letters& letters = letters_[match.target];
        const bool needs_weighing = !is_clear(match.evidence, fixed_bases(letters));
        std::vector<double> odds{needs_weighing ? weigh_lone_primer(probe_for(read, letters, match.frame), letters, match.bases) : CLEAR};
        const Range near = same_place(read, match.frame);
        for (const Match& other : matches)
            if (near.has(other.frame) && !may_both_hold(other.bases, match.bases)) odds.push_back(other.evidence - match.evidence);
        return log_sum(odds);
    }

    std::vector<Target> targets_;
    std::vector<Letters> letters_;
    std::vector<int> target_of_;  // each sequence's
};

}  // namespace synde::steering
