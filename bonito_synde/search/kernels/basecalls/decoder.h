// Decodes the strands of basecalls: finds their sites, searches each with a beam that widens while the answer is in
// doubt, and weighs what else could explain the read. All odds are natural logarithms of (wrong : right).
#pragma once

#include <optional>
#include <utility>

#include "primer_check.h"
#include "sites.h"
#include "step.h"

namespace synde {

constexpr int MAX_JOINT_BASECALLS = 16;

// The odds that the channel's overconfidence adds. scripts/fit-basecalls fits them.
struct Correction {
    double listed_bias, listed_slope, pruned_bias, pruned_slope, spread_slope, width_slope;
};

struct PoolFacts {
    int message_bits, checks;
    Correction correction;
};

// One beam of the search; see cpu/beam.h. The floor is that for a read with the usual rate of errors.
struct Pass {
    int width;
    float floor, tolerance, give_up;
};

struct Hit {
    int64_t read, start, end, extensions;
    int64_t pool, reverse;
    int64_t missing_primer;  // 0, or 1 for the front one, or 2 for the rear one
    double log_odds_wrong, score;
    double width;  // of the last beam
    // The terms of the odds. `spread` is the doubt that the read held before the checks, in nats.
    double listed, pruned, foreign, spread, other_pool;
};

struct Answer {
    Hit hit;
    Bases strand;
};

// What is the same for every read. Threads may share it.
struct Pools {
    std::shared_ptr<const ErrorModel> model;
    std::vector<Trellis> trellises;
    std::vector<PoolFacts> facts;
    std::vector<Pass> passes;
    SiteFinder sites;
};

// One thread's work on some reads.
class Decoder {
public:
    explicit Decoder(const Pools& pools) : pools_(pools) {}

    // Calls `found` with the Answer for each strand, in the order of the read.
    template <class Found>
    void decode(const Basecall& read, Found found) {
        pools_.sites.find(read, -1, scratch_, [&](const std::vector<Site>& sites) {
            if (auto answer = decode_strand(read, sites)) found(*answer);
        });
    }

    // The one strand of a pool that all these reads show. Its place is that in the first read that shows it.
    std::optional<Answer> decode_jointly(const std::vector<Basecall>& reads, int pool) {
        struct Copy { const Basecall* read; Located located; };
        std::vector<Copy> copies;
        for (const Basecall& read : reads)
            if (const auto located = locate(read, pool)) copies.push_back({&read, *located});
        if (copies.empty()) return {};
        std::stable_sort(copies.begin() + 1, copies.end(), [](const Copy& a, const Copy& b) { return a.located.evidence > b.located.evidence; });
        const int count = std::min(int(copies.size()), MAX_JOINT_BASECALLS);
        const PoolFacts& facts = pools_.facts[pool];
        double apart = LOG_STRAY, nothing = 0;
        for (int at = 0; at < count; ++at) {
            fit(*copies[at].read, copies[at].located.site, alignments_[at]);
            apart += alignments_[at].log_mass() - facts.checks * LOG_2;
            nothing += no_strand(pool, double(copies[at].read->size()));
        }
        // One message explains all the reads, where unrelated ones would each need their own.
        const double unrelated = count == 1 ? nothing : log_add(apart, nothing) - (count - 1) * facts.message_bits * LOG_2;
        Answer answer = search(alignments_, count, pool, unrelated);
        // The reads are of one molecule's sequence, so one that shows a primer well speaks for all.
        Primers primers = check_primers(alignments_[0], &answer);
        for (int at = 1; at < count; ++at) {
            const Primers more = check_primers(alignments_[at], &answer);
            primers.front.log_odds_other = std::min(primers.front.log_odds_other, more.front.log_odds_other);
            primers.rear.log_odds_other = std::min(primers.rear.log_odds_other, more.rear.log_odds_other);
        }
        conclude(answer.hit, *copies[0].read, copies[0].located.site, alignments_[0], primers, -INFINITY);
        return answer;
    }

    // The `most` best codewords of a pool's best site, by the last of the passes.
    Shortlist shortlist(const Basecall& read, int pool, int most) {
        const auto located = locate(read, pool);
        if (!located) return {};
        Alignment& alignment = alignments_[0];
        fit(read, located->site, alignment);
        const double log_odds_other = check_primers(alignment, nullptr).log_odds_other();
        if (log_odds_other > HOPELESS) return {};
        Shortlist list = beam_.shortlist(pools_.trellises[pool], search_once(&alignment, 1, pool, pools_.passes.back()), most);
        list.log_rest = log_add(list.log_rest, no_strand(pool, double(read.size())));
        list.log_odds_other_pool = log_odds_other;
        return list;
    }

    // The called bases between the primers of a pool's best site, in the strand's direction.
    Bases sketch(const Basecall& read, int pool) {
        const auto located = locate(read, pool);
        if (!located) return {};
        Alignment& alignment = alignments_[0];
        fit(read, located->site, alignment);
        const Trellis& trellis = alignment.trellis();
        const bool reverse = pools_.sites[located->site].reverse;
        Bases bases;
        for (int gap = alignment.likeliest_gap(0) + trellis.front, end = alignment.likeliest_gap(trellis.payload_end()); gap < end; ++gap) {
            const int64_t at = alignment.channel().place_in_read(gap + reverse);
            if (at >= 0 && at < read.size()) bases.push_back(uint8_t((read.base(at) & 3) ^ (reverse ? 3 : 0)));
        }
        return bases;
    }

private:
    static constexpr double LOG_2 = LOG_4 / 2;
    // A site counts if its evidence exceeds what chance gives somewhere in the read by this much.
    static constexpr double CONFIRMING_MARGIN = 3;
    // The other orientation of a strand is searched too if it comes this close.
    static constexpr double CLOSE_EVIDENCE = 10;
    static constexpr double SURE = -7, NOTHING_PRUNED = -7, HOPELESS = 6, LOST = 30;
    // Beyond this width, a search is spent only on a read whose primers may be the listed ones.
    static constexpr int MAX_BLIND_WIDTH = 128;
    // The odds that a strand between the right primers is no codeword, and that a read was grouped with the wrong ones.
    static constexpr double LOG_NO_CODEWORD = -3, LOG_STRAY = -3;
    static constexpr double MISSING_EVIDENCE = 1;
    static constexpr float USUAL_ERROR_RATE = 0.04f;
    static constexpr size_t MAX_FITTED_SITES = 8;

    struct Located {
        Site site;
        double evidence;
    };
    struct Primers {
        PrimerCheck::Result front, rear;

        double log_odds_other() const { return log_add(front.log_odds_other, rear.log_odds_other); }
    };

    // Returns the template's evidence over random bases.
    double fit(const Basecall& read, const Site& site, Alignment& alignment) const {
        const int pool = pools_.sites[site].pool;
        pools_.sites.fit(*pools_.model, read, pools_.trellises[pool], site, alignment);
        return alignment.log_mass() - pools_.facts[pool].checks * LOG_2 - no_strand(pool, 1);
    }

    // The log-probability that some codeword with its primers stands at one of some places in random bases.
    double no_strand(int pool, double places) const {
        return std::log(std::max(places, 1.0)) + pools_.facts[pool].message_bits * LOG_2 - pools_.trellises[pool].length() * LOG_4;
    }

    double confirming(const Basecall& read) const { return std::log(double(read.size()) * pools_.sites.templates()) + CONFIRMING_MARGIN; }

    std::optional<Located> locate(const Basecall& read, int pool) {
        std::optional<Located> best;
        pools_.sites.find(read, pool, scratch_, [&](const std::vector<Site>& sites) {
            for (const Site& site : sites)
                if (const double evidence = fit(read, site, alignments_[0]); evidence > (best ? best->evidence : confirming(read))) best = {site, evidence};
        });
        return best;
    }

    std::optional<Answer> decode_strand(const Basecall& read, const std::vector<Site>& sites) {
        // Each site's weight is its evidence for holding a codeword. Before a search, that is its template's.
        const int count = int(std::min(sites.size(), MAX_FITTED_SITES));
        double weights[MAX_FITTED_SITES];
        int order[MAX_FITTED_SITES] = {};
        for (int at = 0; at < count; ++at) {
            weights[at] = std::max(fit(read, sites[at], alignments_[at]), -1e9);
            int rank = at;
            for (; rank > 0 && weights[order[rank - 1]] < weights[at]; --rank) order[rank] = order[rank - 1];
            order[rank] = at;
        }
        const double first_evidence = weights[order[0]];
        if (!(first_evidence > confirming(read))) return {};

        // Pools differ in their primers alone, so the checks add as much to one as to another of one orientation.
        std::optional<Answer> best;
        std::optional<double> gains[2];
        int winner = 0;
        int64_t extensions = 0;
        for (int rank = 0; rank < count; ++rank) {
            const int at = order[rank];
            const Template& strand = pools_.sites[sites[at]];
            std::optional<Answer> answer;
            if (!gains[strand.reverse] && weights[at] > first_evidence - CLOSE_EVIDENCE)
                answer = search(&alignments_[at], 1, strand.pool, no_strand(strand.pool, double(read.size()) * pools_.trellises.size()));
            // A search that found nothing better than the template expects has likely missed the strand, not disproved it.
            if (!gains[strand.reverse]) gains[strand.reverse] = answer ? std::max(0.0, answer->hit.score - no_strand(strand.pool, 1) - weights[at]) : 0;
            weights[at] += *gains[strand.reverse];
            if (answer) extensions += answer->hit.extensions;
            if (answer && (!best || weights[at] > weights[winner])) best = std::move(answer), winner = at;
        }
        if (!best) return {};
        // Sites that were not fitted score no better than the last that was.
        double listed_pool = -INFINITY;
        for (size_t at = 0; at < sites.size(); ++at) {
            const int fitted = std::min(int(at), count - 1);
            if (int(at) != winner) listed_pool = log_add(listed_pool, weights[fitted] + sites[at].score - sites[fitted].score - weights[winner]);
        }
        best->hit.extensions = extensions;
        conclude(best->hit, read, sites[winner], alignments_[winner], check_primers(alignments_[winner], &*best), listed_pool);
        return best;
    }

    BeamResult search_once(const Alignment* alignments, int reads, int pool, const Pass& pass) {
        // The errors of a clean read are ones that its qualities call unlikely, so its beam must keep unlikelier
        // hypotheses, and has room for them. With several reads the weights spread further too.
        const float noise = std::clamp(alignments[0].error_rate() / USUAL_ERROR_RATE, 0.1f, 2.0f);
        const float lower_floor = noise * noise * (reads > 1 ? 1e-4f : 1);
        for (int read = 0; read < reads; ++read) steps_[read].attach(alignments[read], pass.width);
        return beam_.search(pools_.trellises[pool], steps_, reads, {pass.width, std::min(pass.floor * lower_floor, 1.0f), pass.tolerance}, pass.give_up);
    }

    // The best codeword for one or more reads of a strand. Its odds do not weigh other pools yet.
    Answer search(const Alignment* alignments, int reads, int pool, double no_strand) {
        const PoolFacts& facts = pools_.facts[pool];
        std::optional<Answer> answer;
        int64_t extensions = 0;
        bool primers_checked = reads > 1;
        for (const Pass& pass : pools_.passes) {
            if (pass.width > MAX_BLIND_WIDTH && !std::exchange(primers_checked, true) &&
                check_primers(alignments[0], nullptr).log_odds_other() > HOPELESS)
                break;
            BeamResult result = search_once(alignments, reads, pool, pass);
            extensions += result.extensions;
            if (result.strand.empty()) continue;
            Hit hit{};
            hit.pool = pool, hit.score = result.best, hit.width = pass.width;
            hit.listed = result.listed - result.best, hit.pruned = result.pruned - result.best;
            hit.foreign = log_add(result.mass + LOG_NO_CODEWORD, no_strand) - result.best;
            hit.spread = std::max(0.0, result.mass + facts.checks * LOG_2 - result.best);
            const Correction& more = facts.correction;
            const double doubt = more.spread_slope * std::log1p(hit.spread);
            const double listed = log_add(hit.listed, doubt + more.listed_bias + more.listed_slope * hit.listed);
            const double pruned = log_add(hit.pruned, doubt + more.pruned_bias + more.pruned_slope * hit.pruned + more.width_slope * std::log(hit.width));
            hit.log_odds_wrong = log_add(hit.foreign, log_add(listed, pruned));
            answer = {hit, std::move(result.strand)};
            if (hit.log_odds_wrong < SURE || pruned < NOTHING_PRUNED) break;
        }
        if (!answer) answer = guess(alignments[0], pool, no_strand);
        answer->hit.extensions = extensions;
        return std::move(*answer);
    }

    // Stands in when every beam was lost, since the strand's place is still of use. It is the codeword that follows
    // the called bases wherever the checks let it, and is almost surely wrong.
    static Answer guess(const Alignment& alignment, int pool, double no_strand) {
        const Trellis& trellis = alignment.trellis();
        Answer answer{{}, Bases(trellis.length())};
        const Channel::Gap* const gaps = alignment.channel().gaps() + alignment.likeliest_gap(0);
        uint64_t syndrome = 0;
        for (int at = 0; at < trellis.length(); ++at) {
            int best = trellis[at].first_base();
            float weight = -1;
            for (int base = 0; base < 4; ++base) {
                const float own = trellis[at].admits(syndrome, base) ? gaps[at].match[base] : -1;
                best = own > weight ? base : best, weight = std::max(weight, own);
            }
            answer.strand[at] = uint8_t(best), syndrome ^= trellis[at].word[best];
        }
        Hit& hit = answer.hit;
        hit.pool = pool, hit.score = no_strand, hit.width = 1, hit.listed = -INFINITY;
        hit.log_odds_wrong = hit.pruned = hit.foreign = hit.spread = LOST;
        return answer;
    }

    // A doubt about the primers need be exact only if the payload leaves less.
    Primers check_primers(const Alignment& alignment, const Answer* answer) {
        const Trellis& trellis = alignment.trellis();
        const bool is_hopeless = answer && answer->hit.log_odds_wrong > HOPELESS;
        const uint8_t* const strand = answer && !is_hopeless ? answer->strand.data() : nullptr;
        const double negligible = is_hopeless ? INFINITY : PrimerCheck::NEGLIGIBLE;
        return {check_.run(alignment, 0, trellis.front, strand, negligible),
                check_.run(alignment, trellis.payload_end(), trellis.length(), strand, negligible)};
    }

    // Adds the hit's place, and the odds of other pools, listed and not.
    void conclude(Hit& hit, const Basecall& read, const Site& site, const Alignment& alignment, const Primers& primers, double listed_pool) const {
        const auto place = [&](int gap) { return std::clamp<int64_t>(alignment.channel().place_in_read(gap), 0, read.size()); };
        const int64_t front = place(alignment.likeliest_gap(0)), rear = place(primers.rear.end_gap);
        hit.start = std::min(front, rear), hit.end = std::max(front, rear);
        hit.reverse = pools_.sites[site].reverse;
        const bool rear_is_worse = primers.rear.evidence < primers.front.evidence;
        if (std::min(primers.front.evidence, primers.rear.evidence) < MISSING_EVIDENCE) hit.missing_primer = 1 + rear_is_worse;
        hit.other_pool = log_add(primers.log_odds_other(), listed_pool);
        hit.log_odds_wrong = log_add(hit.log_odds_wrong, hit.other_pool);
    }

    const Pools& pools_;
    SiteFinder::Scratch scratch_;
    Alignment alignments_[MAX_JOINT_BASECALLS];
    BasecallStep steps_[MAX_JOINT_BASECALLS];
    Beam beam_;
    PrimerCheck check_;
};

}  // namespace synde
