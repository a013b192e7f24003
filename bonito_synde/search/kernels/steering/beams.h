// The search of one site: a narrow beam first, and wider ones while that may change the answer.
// Errors of synthesis are allowed for last, and only where the plain search leaves doubt, since most reads have none.
#pragma once

#include "pool.h"

namespace synde::steering {

// See bonito_synde/search/options.py.
struct SearchOptions {
    int beam;  // 0: widen as needed
    double substitutions, deletions, insertions;

    double errors() const { return substitutions + deletions + insertions; }
};

// A beam's result, with what else could explain the scores and how likely that makes an error.
struct Answer {
    Outcome outcome;
    Rivals rivals;
    double log_odds_wrong;
    int64_t extensions;  // of all the beams that were run
};

class SiteSearch {
public:
    // `reads` are of one strand, and `log_no_strand` is what a codeword must beat.
    SiteSearch(std::vector<FitPtr> reads, const Pool& pool, const SearchOptions& options, double log_no_strand)
        : reads_(std::move(reads)), count_(int(reads_.size())), pool_(pool), options_(options), log_no_strand_(log_no_strand) {}

    std::optional<Answer> best() const {
        const std::optional<Answer> plain = search_plainly();
        const std::vector<int> widths = widths_with_edits(plain);
        return widths.empty() ? plain : search_with_edits(widths, plain);
    }

    // The `most` best codewords of one beam in the first read.
    Shortlist shortlist(int width, bool with_edits, int most) const {
        Fit& read = *reads_[0];
        Shortlist list = with_edits ? read.with_edits(edit_settings())->shortlist({width, floor_for(EDIT_FLOOR, width), EDIT_TOLERANCE}, most)
                                    : read.shortlist({smaller(width, widest()), floor_for(FLOOR, width), TOLERANCE, true}, most);
        list.log_rest = log_sum({list.log_rest, log_no_strand_});
        return list;
    }

private:
    struct Step {
        int width;
        double limit;
    };

    // A wider beam follows only while the answer is in doubt, and the odds of what was pruned reach the limit.
    static constexpr Step BEAMS[] = {{32, -9}, {256, -4}, {1024, 1}, {4096, INFINITY}};
    static constexpr double SURE_LOG_ODDS = -6;
    // The widest is spent only on reads whose answer the beam before it still changed.
    static constexpr double CHANGED_NATS = 0.1;
    // A beam of width W drops children under FLOOR / W of the best. With several reads the weights spread further.
    static constexpr double FLOOR = 1e-4, EDIT_FLOOR = 3e-3;
    static constexpr float TOLERANCE = 0.05f, EDIT_TOLERANCE = 0.5f;
    // A hypothesis takes 16 bytes a frame of its band. Only a strand that stalls for seconds reaches this bound.
    static constexpr int MAX_BEAM_BYTES = 1 << 29;

    // A read that leaves the payload in too much doubt by itself is past saving, so each beam with edits has a limit on the
    // payload's entropy: so many nats, and a share of what the checks can settle. The second limits hold where an error is
    // all but certain: the rates promise so many in a payload, or the plain answer costs so many nats more than the
    // read's entropy explains.
    static constexpr int EDIT_WIDTHS[] = {64, 512, 2048, 8192};
    static constexpr double ENTROPY_LIMITS[2][4] = {{10, 10, 3, -INFINITY}, {18, 18, 16, 16}};
    static constexpr double SHARE_OF_CHECKS = 0.3, MANY_ERRORS = 1.5, TELLING_NATS = 16;
    // An error of synthesis makes the plain answer cost more than the read's entropy explains, by so many nats at least.
    static constexpr double SURPRISING_NATS = 5, LEAST_ENTROPY = 2;
    // The plain search can even be sure of a wrong codeword, which offsets the error with an unlikely reading nearby. So a
    // surprising answer is searched again unless the odds of a strand that is no codeword are under this.
    static constexpr double AMPLE_CHECKS = -16;
    static constexpr double WORTH_WIDENING_WITH_EDITS = -3;
    // Networks underrate their unlikely readings, so an answer with edits replaces the plain one only by this lead.
    static constexpr double DECISIVE_NATS = 2.5;
    // The probability that a deletion goes on to the next base.
    static constexpr double DELETION_RUN = 0.15;
    // What is less likely than an error of synthesis needs no node in the lattice: an edit stands in for it.
    static constexpr float LEAST_NODE = 3e-4f;
    static constexpr int NODES_PER_FRAME = 128, REACH_BASES = 7;
    // A lattice that is just fine enough to tell the entropy takes a fifth of the time.
    static constexpr EditSettings FOR_ENTROPY{0, 0, 0, 0, 0.01f, NODES_PER_FRAME, 0};
    // A user who fixes the beam below this asks for speed, and building the lattice would take most of the time.
    static constexpr int LEAST_BEAM_WITH_EDITS = 256;

    float floor_for(double floor, int width) const { return float((count_ > 1 ? floor * floor : floor) / width); }

    Answer weighed(const Outcome& outcome, const Rivals& rivals, int64_t extensions) const {
        return {outcome, rivals, pool_.correction.log_odds_wrong(rivals), extensions};
    }

    int widest() const {
        int64_t band = 0;
        for (const FitPtr& read : reads_) band += read->widest_band;
        return int(larger<int64_t>(1, MAX_BEAM_BYTES / (16 * band)));
    }

    EditSettings edit_settings() const {
        return {float(options_.substitutions), float(options_.deletions * (1 - DELETION_RUN)), float(DELETION_RUN),
                float(options_.insertions), LEAST_NODE, NODES_PER_FRAME, REACH_BASES};
    }

    std::optional<Answer> search_plainly() const {
        int64_t extensions = 0;
        const std::vector<Step> steps = options_.beam ? std::vector<Step>{{options_.beam, INFINITY}} : std::vector(BEAMS, std::end(BEAMS));
        std::optional<Answer> answer;
        for (const auto& [width, limit] : steps) {
            const bool is_wide = width > steps[0].width && count_ == 1;
            const Outcome outcome = reads_[0]->search(reads_, {smaller(width, widest()), floor_for(FLOOR, width), TOLERANCE, is_wide});
            extensions += outcome.extensions;
            if (outcome.strand.empty()) continue;
            const bool is_settled = width == BEAMS[2].width && answer && outcome.best < answer->outcome.best + CHANGED_NATS;
            answer = weighed(outcome, Rivals::of(outcome, pool_.checks, log_no_strand_), extensions);
            if (answer->log_odds_wrong < SURE_LOG_ODDS || answer->rivals.pruned < limit || is_settled || width >= widest()) break;
        }
        return answer;
    }

    // The beams that are worth their time after the plain search.
    std::vector<int> widths_with_edits(const std::optional<Answer>& plain) const {
        if (plain && plain->log_odds_wrong < SURE_LOG_ODDS && plain->rivals.foreign < AMPLE_CHECKS) return {};
        if (options_.errors() == 0) return {};
        // A hypothesis with edits costs about four times as much.
        if (options_.beam) return options_.beam >= LEAST_BEAM_WITH_EDITS ? std::vector{options_.beam / 4} : std::vector<int>();
        if (count_ > 1) return {EDIT_WIDTHS[0], EDIT_WIDTHS[1], EDIT_WIDTHS[2]};
        const double spread = plain ? plain->rivals.spread : INFINITY;
        if (spread < SURPRISING_NATS + LEAST_ENTROPY) return {};
        const double entropy = reads_[0]->with_edits(FOR_ENTROPY)->entropy;
        if (spread < SURPRISING_NATS + entropy) return {};
        const bool is_certain = options_.errors() * pool_.payload_length() >= MANY_ERRORS || spread > TELLING_NATS + entropy;
        std::vector<int> widths;
        for (size_t at = 0; at < std::size(EDIT_WIDTHS); ++at)
            if (entropy - SHARE_OF_CHECKS * pool_.checks * LOG_2 < ENTROPY_LIMITS[is_certain][at]) widths.push_back(EDIT_WIDTHS[at]);
        return widths;
    }

    // Returns the better of its own answer and the plain search's.
    std::optional<Answer> search_with_edits(const std::vector<int>& widths, const std::optional<Answer>& plain) const {
        std::vector<FitPtr> edited;
        double gained = 0;
        for (const FitPtr& read : reads_) edited.push_back(read->with_edits(edit_settings())), gained += edited.back()->log_mass - read->log_mass;
        // Reads of different strands may have errors of synthesis too.
        const double log_no_strand = log_no_strand_ + (count_ > 1 && gained > 0 ? gained : 0);

        std::optional<Answer> answer = plain;
        int64_t extensions = plain ? plain->extensions : 0;
        for (int width : widths) {
            const Outcome outcome = edited[0]->search(edited, {width, floor_for(EDIT_FLOOR, width), EDIT_TOLERANCE});
            extensions += outcome.extensions;
            if (outcome.strand.empty()) continue;
            const Answer own = weighed(outcome, Rivals::of(outcome, pool_.checks, log_no_strand), extensions);
            answer = plain ? reconciled(*plain, own) : own;
            if (answer->log_odds_wrong < SURE_LOG_ODDS || own.rivals.pruned < WORTH_WIDENING_WITH_EDITS) break;
        }
        return answer;
    }

    // The better of two answers, with the rivals that the other one's search has found.
    Answer reconciled(const Answer& plain, const Answer& edited) const {
        // The plain search takes for granted that synthesis made no error.
        const double log_faultless = -count_ * pool_.length() * options_.errors();
        const double lead = edited.outcome.best - (plain.outcome.best + log_faultless);
        const bool agree = plain.outcome.strand == edited.outcome.strand;
        const bool takes_edited = agree ? edited.log_odds_wrong < plain.log_odds_wrong : lead > DECISIVE_NATS;
        const Answer& better = takes_edited ? edited : plain;
        const double other = agree ? edited.rivals.listed : takes_edited ? -lead : log_sum({0, edited.rivals.listed}) + lead;
        Rivals rivals = better.rivals;
        rivals.listed = larger(rivals.listed, other);
        return weighed(better.outcome, rivals, edited.extensions);
    }

    std::vector<FitPtr> reads_;
    int count_;
    const Pool& pool_;
    SearchOptions options_;
    double log_no_strand_;
};

}  // namespace synde::steering
