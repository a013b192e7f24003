// SynDe with look-ahead: searches the sites of a read, and chooses among the pools that compete for a strand.
#pragma once

#include "beams.h"
#include "sites.h"

namespace synde::steering {

// The other orientation of a strand is searched too if its evidence comes this close.
constexpr double CLOSE_EVIDENCE = 10;

struct StrandHit {
    int pool;
    bool reverse;
    Span span;
    Answer answer;
    ForPrimers<double> primer_odds;
    double log_odds_wrong;  // for any reason: the payload, a listed pool or an unlisted one
};

// Decodes the strands of some pools, and weighs each against the other pools, listed or not.
struct Decoder {
    SiteFinder sites;
    SearchOptions options;

    // Every strand in a read, in the order of the read.
    std::vector<StrandHit> operator()(Evidence& read) const {
        const auto strands = sites.find(read);
        std::vector<StrandHit> hits;
        Independent steps(read);
        for (const std::vector<Site>& rivals : strands)
            if (steps.next(); auto hit = decode(read, rivals)) hits.push_back(std::move(*hit));
        std::stable_sort(hits.begin(), hits.end(), [](const StrandHit& a, const StrandHit& b) { return a.span.start < b.span.start; });
        return hits;
    }

    // The best answer for one strand, given the sites that compete for it.
    std::optional<StrandHit> decode(Evidence& read, const std::vector<Site>& rivals) const {
        // Each site's weight is its evidence for holding a codeword. Before a search, that is its template's.
        std::vector<double> weights;
        // Pools differ in their primers alone, so the checks add as much to one as to another of its orientation.
        std::optional<double> gains[2];
        std::optional<Answer> best;
        size_t chosen = 0;
        int64_t extensions = 0;
        for (const Site& site : rivals) {
            const Pool& pool = sites.pools[site.pool];
            std::optional<double>& gain = gains[site.probe.reverse];
            std::optional<Answer> answer;
            if (!gain && (weights.empty() || site.evidence > smaller(weights[0], rivals[0].evidence) - CLOSE_EVIDENCE)) {
                const double chance = pool.log_no_strand(double(read.frames) * sites.pools.size()) + pool.log_variants;
                answer = SiteSearch({site.fit}, pool, options, chance).best();
            }
            if (!gain) gain = answer ? answer->outcome.best - pool.log_no_strand(1) - pool.log_variants - site.evidence : 0;
            weights.push_back(site.evidence + *gain);
            if (answer) extensions += answer->extensions;
            if (answer && (!best || weights.back() > weights[chosen])) best = std::move(answer), chosen = weights.size() - 1;
        }
        if (!best || read.is_waiting) return {};

        const Site& site = rivals[chosen];
        const Span span = site.fit->span(&best->outcome.strand);
        const ForPrimers<double> unlisted = site.primer_odds(sites.pools[site.pool], best->outcome.strand, span, best->log_odds_wrong);
        std::vector<double> doubts{best->log_odds_wrong, log_sum({unlisted.front, unlisted.rear})};
        for (size_t other = 0; other < weights.size(); ++other)
            if (other != chosen) doubts.push_back(weights[other] - weights[chosen]);
        best->extensions = extensions;
        return StrandHit{site.pool, site.probe.reverse, span, std::move(*best), unlisted, log_sum(doubts)};
    }
};

}  // namespace synde::steering
