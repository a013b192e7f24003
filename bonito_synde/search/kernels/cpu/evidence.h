// The CPU's kernels as the steering sees them.
#pragma once

#include "calls.h"

namespace synde {
namespace {

template <class Step, class Fit>
steering::Outcome search_fits(const std::vector<steering::FitPtr>& fits, steering::BeamSettings settings) {
    std::vector<const typename Step::Lookahead*> reads;
    for (const steering::FitPtr& fit : fits) {
        const Fit* own = dynamic_cast<const Fit*>(fit.get());
        require(own, "the reads of one search have scores of one kind");
        reads.push_back(own->ahead.get());
    }
    BeamResult result = search<Step>(reads, settings.width, settings.floor, settings.tolerance);
    return {Masses(result), std::move(result.strand), result.extensions};
}

template <class Step>
Shortlist shortlist_of(const typename Step::Lookahead& read, steering::BeamSettings settings, int most) {
    const BeamResult result = search<Step>({&read}, settings.width, settings.floor, settings.tolerance);
    return beam_of<Step>().shortlist(read.trellis(), result, most);
}

struct EditedFit : steering::Fit {
    EditedFit(steering::FitPtr source, std::unique_ptr<EditLookahead> made) : plain(std::move(source)), ahead(std::move(made)) {
        log_mass = ahead->log_mass(), entropy = ahead->entropy();
    }

    Span span(const Bases* strand) override { return plain->span(strand); }
    steering::FitPtr with_edits(steering::EditSettings settings) override { return plain->with_edits(settings); }

    steering::Outcome search(const std::vector<steering::FitPtr>& reads, steering::BeamSettings settings) override {
        return search_fits<EditStep, EditedFit>(reads, settings);
    }

    Shortlist shortlist(steering::BeamSettings settings, int most) override { return shortlist_of<EditStep>(*ahead, settings, most); }

    steering::FitPtr plain;
    std::unique_ptr<EditLookahead> ahead;
};

template <class Step, class WideStep, class Speller>
struct PlainFit : steering::Fit, std::enable_shared_from_this<PlainFit<Step, WideStep, Speller>> {
    using Lookahead = typename Step::Lookahead;

    PlainFit(steering::Pattern fitted, std::unique_ptr<Lookahead> made) : pattern(std::move(fitted)), ahead(std::move(made)) {
        log_mass = ahead->ahead().log_mass, widest_band = ahead->ahead().widest_band();
    }

    Span span(const Bases* strand) override {
        require(holds(), "the template does not fit the frames");
        return ahead->span(strand ? strand->data() : nullptr);
    }

    steering::Outcome search(const std::vector<steering::FitPtr>& reads, steering::BeamSettings settings) override {
        return (settings.may_approximate ? search_fits<WideStep, PlainFit> : search_fits<Step, PlainFit>)(reads, settings);
    }

    Shortlist shortlist(steering::BeamSettings settings, int most) override {
        return (settings.may_approximate ? shortlist_of<WideStep> : shortlist_of<Step>)(*ahead, settings, most);
    }

    steering::FitPtr with_edits(steering::EditSettings with) override {
        return std::make_shared<EditedFit>(this->shared_from_this(),
                                           synde::with_edits<Lookahead, Speller>(*ahead, with.substitution, with.deletion, with.run, with.insertion,
                                                                                 with.least_node, with.nodes_per_frame, 0, with.reach));
    }

    steering::Pattern pattern;
    std::unique_ptr<Lookahead> ahead;
};

// The scores must outlive it.
template <class Scores, class Fit>
class CpuEvidence : public steering::Evidence {
public:
    CpuEvidence(const Scores& scores, steering::Kind of) : scores_(scores) {
        kind = of, frames = scores.frames(), least_primer_bases = scores.least_primer_bases(), bases_before = scores.bases_before();
    }

    std::vector<Peak> scan(const std::vector<Bases>& primers, double least_evidence) override { return peaks_in(scores_, primers, least_evidence); }

    steering::FitPtr look_ahead(const steering::Pattern& pattern, Stretch in, LookaheadOptions options, bool) override {
        return std::make_shared<Fit>(pattern, synde::look_ahead<typename Fit::Lookahead>(scores_, *pattern, in.first, in.last, in.end_frames,
                                                                                         in.reverse, options.band, options.primer_loss));
    }

private:
    const Scores& scores_;
};

}  // namespace
}  // namespace synde
