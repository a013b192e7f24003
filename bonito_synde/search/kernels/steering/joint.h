// Several reads of one strand in one search: a hypothesis's weight is the product of its weights in each.
#pragma once

#include <numeric>

#include "strands.h"

namespace synde::steering {

constexpr int SKETCH_WIDTH = 8;

// The likeliest strand of a read's clearest site, by a narrow beam. It is empty if there is none.
inline Bases sketch(const SiteFinder& sites, Evidence& read) {
    const auto strands = sites.find(read);
    if (strands.empty()) return {};
    const FitPtr& fit = strands[0][0].fit;
    return fit->search({fit}, {SKETCH_WIDTH, 1e-3f, 0.01f}).strand;
}

// The decoder has one pool.
class JointSearch {
public:
    // Each read counts with its clearest strand, and one that has none is left out.
    JointSearch(const Decoder& decoder, const std::vector<Evidence*>& reads) : decoder_(decoder), pool_(decoder.sites.pools[0]) {
        for (Evidence* read : reads) {
            auto strands = decoder.sites.find(*read);
            if (strands.empty()) continue;
            std::vector<Site>& sites = strands[0];
            if (sites.size() > 1 && sites[1].evidence <= sites[0].evidence - CLOSE_EVIDENCE) sites.pop_back();
            copies_.push_back(std::move(sites));
        }
        order_.resize(copies_.size());
        std::iota(order_.begin(), order_.end(), 0);
        std::stable_sort(order_.begin(), order_.end(), [&](int a, int b) { return copies_[a][0].evidence > copies_[b][0].evidence; });
        order_.resize(smaller<size_t>(order_.size(), MAX_JOINT_READS));
    }

    // The one strand that the reads show, with its place in the first of them.
    std::optional<StrandHit> best() const {
        if (order_.empty()) return {};
        std::vector<Attempt> attempts;
        for (const Site& lead : copies_[order_[0]])
            if (Attempt one = attempt(lead); one.answer) attempts.push_back(std::move(one));
        if (attempts.empty()) return {};
        if (attempts.back().answer->outcome.best > attempts[0].answer->outcome.best) std::swap(attempts[0], attempts.back());

        const auto& [sites, fits, answer] = attempts[0];
        const Bases& strand = answer->outcome.strand;
        StrandHit hit{0, copies_[0][0].probe.reverse, copies_[0][0].span, *answer, {LOG_PRIOR, LOG_PRIOR}, 0};
        for (size_t at = 0; at < sites.size(); ++at) {
            const Span span = fits[at]->span(&strand);
            const ForPrimers<double> odds = sites[at]->primer_odds(pool_, strand, span, answer->log_odds_wrong);
            hit.primer_odds.front += say_of(odds.front), hit.primer_odds.rear += say_of(odds.rear);
            if (sites.size() == 1) hit.primer_odds = odds;
            if (order_[at] == 0) hit.reverse = sites[at]->probe.reverse, hit.span = span;
        }
        const double turned = attempts.size() > 1 ? attempts[1].answer->outcome.best - answer->outcome.best : -INFINITY;
        hit.log_odds_wrong = log_sum({answer->log_odds_wrong, log_sum({hit.primer_odds.front, hit.primer_odds.rear}), turned});
        return hit;
    }

private:
    // One read among several may speak for or against a pool by this much, from odds that are too high to accept.
    static constexpr double MOST_SAY = 10, LOG_PRIOR = -3;
    // The odds, before their scores are looked at, that a read was grouped with the reads of another strand.
    static constexpr double STRAY = 0.05;

    struct Attempt {
        std::vector<const Site*> sites;
        std::vector<FitPtr> fits;
        std::optional<Answer> answer;
    };

    static double say_of(double odds) { return std::clamp(odds - LOG_PRIOR, -MOST_SAY, MOST_SAY); }

    // One search has one trellis, so every read is given the variant of the primers that the best one shows.
    static FitPtr fit_like(const Site& lead, const Site& site) {
        return site.shown.pattern == lead.shown.pattern ? site.fit : site.look_ahead(lead.shown.pattern);
    }

    static double agreement(const Site& lead, const Site& site) {
        const Outcome outcome = lead.fit->search({lead.fit, fit_like(lead, site)}, {SKETCH_WIDTH, 1e-6f, 0.01f});
        return outcome.strand.empty() ? -INFINITY : outcome.best;
    }

    Attempt attempt(const Site& lead) const {
        Attempt made{{&lead}, {lead.fit}, {}};
        for (size_t at = 1; at < order_.size(); ++at) {
            const std::vector<Site>& copy = copies_[order_[at]];
            const Site& site = copy[copy.size() > 1 && agreement(lead, copy[1]) > agreement(lead, copy[0])];
            made.sites.push_back(&site), made.fits.push_back(fit_like(lead, site));
        }
        made.answer = SiteSearch(made.fits, pool_, decoder_.options, log_unrelated(made) + pool_.log_variants).best();
        return made;
    }

    // What the best strand must beat if the reads show no strand, or each another one.
    double log_unrelated(const Attempt& made) const {
        double apart = ::log(STRAY), nothing = 0;
        for (const FitPtr& fit : made.fits) apart += fit->log_mass - pool_.checks * LOG_2;
        for (const Site* site : made.sites) nothing += pool_.log_no_strand(site->probe.read->frames);
        // One message explains all the reads, where unrelated ones would each need their own.
        const double saved = double(made.sites.size() - 1) * pool_.message_bits * LOG_2;
        return made.sites.size() == 1 ? nothing : log_sum({apart, nothing}) - saved;
    }

    const Decoder& decoder_;
    const Pool& pool_;
    // Each read's site, and its other orientation if the primers mirror each other so that it fits as well.
    std::vector<std::vector<Site>> copies_;
    std::vector<int> order_;  // of those that are searched, the clearest first
};

}  // namespace synde::steering
