// One read's likeliest codewords, from one beam of a given width.
#pragma once

#include "strands.h"

namespace synde::steering {

// Of the read's first strand, in each orientation that fits it. The decoder has one pool.
inline std::vector<Shortlist> shortlists(const Decoder& decoder, Evidence& read, int width, bool with_edits, int most) {
    std::vector<Shortlist> lists;
    const auto strands = decoder.sites.find(read);
    if (strands.empty()) return lists;
    const Pool& pool = decoder.sites.pools[0];
    for (const Site& site : strands[0]) {
        if (site.evidence <= strands[0][0].evidence - CLOSE_EVIDENCE) continue;
        Shortlist list = SiteSearch({site.fit}, pool, decoder.options, pool.log_no_strand(read.frames) + pool.log_variants).shortlist(width, with_edits, most);
        if (list.log_masses.empty()) continue;
        Bases strand;
        for (int at = 0; at < pool.length(); ++at) strand.push_back(uint8_t((*site.shown.pattern)[at].first_base()));
        std::copy_n(list.payloads.begin(), pool.payload_length(), strand.begin() + pool.open.trellis.front);
        const ForPrimers<double> odds = site.primer_odds(pool, strand, site.fit->span(), -INFINITY);
        list.log_odds_other_pool = log_sum({odds.front, odds.rear});
        lists.push_back(std::move(list));
    }
    return lists;
}

}  // namespace synde::steering
