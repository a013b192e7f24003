// Where strands stand in a read: a primer proposes a site, and the whole template confirms it.
// Evidence is in nats over random bases, which reach e nats at a frame with probability under exp(-e).
#pragma once

#include "pool.h"
#include "unlisted.h"

namespace synde::steering {

// What a peak of the scan means for one pool.
struct Anchor {
    int pool;
    bool reverse;
    bool leads;           // whether the read shows this primer before the payload
    int bases_after;      // from the end of the part that was sought to the end of the primer
    double log_variants;  // of that part
};

// One pool's template in one orientation, fitted to the frames of a span.
struct Site {
    // See ../shared/basics.h.
    static constexpr float BAND = 1e-9f;
    static constexpr double PRIMER_LOSS = 1e-3;

    int pool;
    Template shown;
    Probe probe;  // the frames in which it was sought
    int end_frames;
    FitPtr fit;
    Span span;
    double evidence;
    ForPrimers<bool> clear;  // whether the scan left no doubt of each primer

    bool is_clear() const { return clear.front && clear.rear; }

    bool overlaps(const Site& other) const {
        const int shared = smaller(span.end, other.span.end) - larger(span.start, other.span.start);
        return 3 * shared > smaller(span.end - span.start, other.span.end - other.span.start);
    }

    FitPtr look_ahead(const Pattern& pattern, float band = BAND) const {
        return probe.read->look_ahead(pattern, probe.stretch(end_frames), {PRIMER_LOSS, band}, true);
    }

    // The odds that a strand decoded here had other primers than its pool's. The odds given are its payload's.
    ForPrimers<double> primer_odds(const Pool& own, const Bases& strand, Span found, double log_odds_wrong) const {
        if (is_clear()) return {CLEAR, CLEAR};
        const Letters letters = shown.front + to_letters(strand).substr(shown.front.size(), own.payload_length()) + shown.rear;
        return weigh_strand(*probe.read, own.front, own.rear, letters, found, probe.reverse, clear, log_odds_wrong);
    }
};

// Finds where the strands of some pools stand in a read, without decoding them.
class SiteFinder {
public:
    std::vector<Pool> pools;
    std::vector<Bases> sequences;  // that the scan looks for

    // Each sequence has its anchors.
    SiteFinder(std::vector<Pool> listed, std::vector<Bases> sought, std::vector<std::vector<Anchor>> anchors, int orientations)
        : pools(std::move(listed)), sequences(std::move(sought)), anchors_(std::move(anchors)),
          log_templates_(::log(double(pools.size()) * orientations)), proposing_(PROPOSING_EVIDENCE + log_templates_) {
        for (const Bases& sequence : sequences) proposing_ = smaller(proposing_, 0.4 * sequence.size() * LOG_4);
    }

    // For each strand of the read, the sites that compete for it, the best first.
    std::vector<std::vector<Site>> find(Evidence& read) const {
        std::vector<Sighting> peaks, clear;
        for (const Peak& peak : read.scan(sequences, proposing_))
            for (const Anchor& anchor : anchors_[peak.primer]) {
                peaks.push_back({anchor, peak.frame});
                const Letters& primer = primer_of(anchor);
                if (sequences[peak.primer].size() == primer.size() && is_clear(peak.evidence - anchor.log_variants, fixed_bases(primer)))
                    clear.push_back(peaks.back());
            }
        const double confirming = ::log(double(larger(1, read.frames))) + log_templates_ + CONFIRMING_MARGIN;
        std::vector<Site> sites;
        for (Sighting peak : peaks) {
            if (read.is_waiting) return {};
            if (std::any_of(sites.begin(), sites.end(), [&](const Site& site) { return explains(site, peak); })) continue;
            if (peak.anchor.bases_after) peak.frame = read.frame_at(peak.frame, peak.anchor.bases_after);
            // A base lost in synthesis can sink a template that sharp scores show clearly from end to end.
            if (auto site = fit(read, peak, clear); site && (site->evidence > confirming || site->is_clear())) sites.push_back(*site);
        }

        std::stable_sort(sites.begin(), sites.end(), [](const Site& a, const Site& b) { return a.evidence > b.evidence; });
        std::vector<std::vector<Site>> strands;
        for (const Site& site : sites) {
            const auto rivals = std::find_if(strands.begin(), strands.end(), [&](const auto& some) { return some[0].overlaps(site); });
            const auto is_alike = [&](const Site& rival) { return rival.pool == site.pool && rival.probe.reverse == site.probe.reverse; };
            if (rivals == strands.end()) strands.push_back({site});
            else if (std::none_of(rivals->begin(), rivals->end(), is_alike)) rivals->push_back(site);
        }
        return strands;
    }

private:
    static constexpr double PROPOSING_EVIDENCE = 2, CONFIRMING_MARGIN = 3;
    // How far a read's bases may fall short of a strand's, or exceed them.
    static constexpr double SLACK_BASES = 8, SLACK_SHARE = 0.2;
    // That a rear primer anywhere in its window is as far from the front one as it should be.
    static constexpr double LOG_RIGHT_DISTANCE = -3;
    // Where two clear primers are as far apart as they should be, to within so many bases, the strand keeps near the middle
    // of the band. A narrower one then halves the look-ahead of a CRF, which is a large part of its search.
    static constexpr double IN_STEP_BASES = 2.5;
    static constexpr float BAND_IN_STEP = 1e-5f;

    struct Sighting {
        Anchor anchor;
        int frame;
    };

    const Letters& primer_of(const Anchor& anchor) const { return anchor.leads != anchor.reverse ? pools[anchor.pool].front : pools[anchor.pool].rear; }

    static Anchor turned_to(Anchor anchor, bool leads) { return anchor.leads = leads, anchor; }

    // Whether a primer is clear anywhere from one frame to another.
    static bool shows(const std::vector<Sighting>& clear, const Anchor& wanted, int low, int high) {
        return std::any_of(clear.begin(), clear.end(), [&](const Sighting& seen) {
            const Anchor& anchor = seen.anchor;
            return anchor.pool == wanted.pool && anchor.reverse == wanted.reverse && anchor.leads == wanted.leads && low <= seen.frame && seen.frame <= high;
        });
    }

    // Whether it is clear within `slack` bases of the place that lies some bases after a frame.
    static bool shows_near(const Evidence& read, const std::vector<Sighting>& clear, const Anchor& wanted, int frame, double bases, double slack) {
        return shows(clear, wanted, read.frame_after(frame, bases - slack), read.frame_after(frame, bases + slack));
    }

    bool explains(const Site& site, const Sighting& peak) const {
        const auto& [anchor, frame] = peak;
        if (site.pool != anchor.pool || site.probe.reverse != anchor.reverse) return false;
        const Evidence& read = *site.probe.read;
        const Range whole{site.span.start, site.span.end};
        // Where both primers of a site are clear, no other strand of its pool can have its middle.
        const double half = pools[site.pool].length() / 2.0;
        if (site.is_clear() && whole.has(read.frame_after(frame, anchor.leads ? half - length_of(primer_of(anchor)) : -half))) return true;
        const int middle = (whole.start + whole.end) / 2;
        return (anchor.leads ? Range{whole.start, middle} : Range{middle, read.frame_after(whole.end, SLACK_BASES) + 1}).has(frame);
    }

    // The peak's frame is where the read shows the last base of its primer.
    std::optional<Site> fit(Evidence& read, const Sighting& peak, const std::vector<Sighting>& clear) const {
        const auto& [anchor, frame] = peak;
        const Pool& pool = pools[anchor.pool];
        const double far_slack = SLACK_BASES + SLACK_SHARE * pool.length();
        const double left = anchor.leads ? -length_of(primer_of(anchor)) : -pool.length(), right = left + pool.length();
        const double left_slack = anchor.leads ? SLACK_BASES : far_slack, right_slack = anchor.leads ? far_slack : SLACK_BASES;
        const int first = read.frame_at(frame, left - left_slack), last = smaller(read.frames, read.frame_at(frame, right + right_slack) + 1);
        const int end_frames = anchor.reverse ? read.frame_at(frame, left + left_slack) - first : last - read.frame_at(frame, right - right_slack);

        Site site{anchor.pool, pool.plain, {&read, first, last, anchor.reverse}, larger(1, end_frames), nullptr, {}, 0, {}};
        if (!site.shown.pattern) {
            const auto bases = resolve(site.probe, pool.open, site.end_frames);
            if (!bases) return {};
            site.shown = pool.with_primers_of(*bases);
        }
        site.fit = fit_in_bands(site, peak, clear);
        if (!site.fit->holds()) return {};
        site.span = site.fit->span();
        const Anchor leading = turned_to(anchor, true), trailing = turned_to(anchor, false);
        site.clear = {shows_near(read, clear, leading, site.span.start, length_of(primer_of(leading)), SLACK_BASES),
                      shows_near(read, clear, trailing, site.span.end, 0, SLACK_BASES)};
        if (anchor.reverse) std::swap(site.clear.front, site.clear.rear);
        // A look-ahead that sees no markers does not fix the primers' distance either.
        const double by_chance = read.sees_markers() ? (pool.length() - pool.symbols) * LOG_4
                                                     : (pool.length() - pool.payload_length()) * LOG_4 + LOG_RIGHT_DISTANCE;
        site.evidence = site.fit->log_mass + by_chance - pool.log_variants;
        return site;
    }

    // Tries ever wider bands. Sharp scores make an error of synthesis so unlikely that a band can lose every path through it.
    FitPtr fit_in_bands(const Site& site, const Sighting& peak, const std::vector<Sighting>& clear) const {
        const Evidence& read = *site.probe.read;
        const Anchor& anchor = peak.anchor;
        const auto are_apart = [&](double slack) {
            const int apart = pools[anchor.pool].payload_length() + length_of(primer_of(turned_to(anchor, false)));
            return shows(clear, anchor, peak.frame, peak.frame) &&
                   shows_near(read, clear, turned_to(anchor, !anchor.leads), peak.frame, anchor.leads ? apart : -apart, slack);
        };
        const bool is_sharp = read.kind == Kind::crf;
        if (is_sharp && are_apart(IN_STEP_BASES))
            if (FitPtr fit = site.look_ahead(site.shown.pattern, BAND_IN_STEP); fit->log_mass > ::log(BAND_IN_STEP)) return fit;
        FitPtr fit = site.look_ahead(site.shown.pattern);
        const bool stands = fit->log_mass > (is_sharp ? ::log(Site::BAND) : -INFINITY);
        return stands || !are_apart(SLACK_BASES) ? fit : site.look_ahead(site.shown.pattern, 0);
    }

    std::vector<std::vector<Anchor>> anchors_;
    double log_templates_, proposing_;
};

}  // namespace synde::steering
