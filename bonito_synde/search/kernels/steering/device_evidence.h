// A read whose scores are on a GPU. What the steering asks of it is noted, and answered from memory once it has been
// launched with the requests of other reads (launches.h).
#pragma once

#include <algorithm>
#include <list>

#include "../cuda/jobs.cuh"
#include "evidence.h"

namespace synde::steering {

class DeviceEvidence;
class DeviceFit;

struct Request {
    DeviceEvidence* read;
    bool is_answered = false;

    inline void answered();
};

struct ScanRequest : Request {
    const std::vector<Bases>* primers;
    double least_evidence;
    std::vector<Peak> peaks;
};

struct SearchRequest : Request {
    DeviceFit* fit;
    BeamSettings settings;
    Outcome outcome;
    Span span;
};

// The requests of a batch that wait for a launch.
struct Queues {
    std::vector<ScanRequest*> scans;
    std::vector<DeviceFit*> fits, edited_fits;
    std::vector<SearchRequest*> searches, edited_searches;
};

class DeviceEvidence : public Evidence {
public:
    DeviceEvidence(Kind of, const ReadJob& loaded, const double* counts, Queues& queues) : job(loaded), queues(queues) {
        kind = of, frames = int(job.frames), least_primer_bases = int(job.k) + 1, bases_before = counts;
    }

    ReadJob job;
    Queues& queues;
    int unanswered = 0;

    // Whether a request can be used. One that is new goes into its queue.
    template <class Own>
    bool has_answer(Own* request, bool is_new, std::vector<Own*>& queue) {
        if (is_new) queue.push_back(request), ++unanswered;
        is_waiting = !request->is_answered;
        return !is_waiting;
    }

    std::vector<Peak> scan(const std::vector<Bases>& primers, double least_evidence) override {
        if (is_waiting) return {};
        auto known = std::find_if(scans_.begin(), scans_.end(), [&](const ScanRequest& one) { return one.primers == &primers; });
        const bool is_new = known == scans_.end();
        if (is_new) known = scans_.insert(known, {{this}, &primers, least_evidence, {}});
        return has_answer(&*known, is_new, queues.scans) ? known->peaks : std::vector<Peak>();
    }

    inline FitPtr look_ahead(const Pattern&, Stretch, LookaheadOptions, bool searched) override;

    // Another search of the same scores starts afresh.
    void forget() { scans_.clear(), fits_.clear(), next_ = 0; }

private:
    std::list<ScanRequest> scans_;
    std::vector<std::shared_ptr<DeviceFit>> fits_;
    size_t next_ = 0;  // the steering asks in the same order each time, so this is where to look first
};

void Request::answered() { is_answered = true, --read->unanswered; }

// What stands in for an answer that has to wait.
inline FitPtr no_fit() {
    struct NoFit : Fit {
        Span span(const Bases*) override { return {}; }
        Outcome search(const std::vector<FitPtr>&, BeamSettings) override { return {}; }
        FitPtr with_edits(EditSettings) override { return no_fit(); }
    };
    return std::make_shared<NoFit>();
}

class DeviceFit : public Fit, public Request {
public:
    DeviceFit(DeviceEvidence* read, Pattern pattern, Stretch stretch, LookaheadOptions options, bool searched)
        : Request{read}, pattern(std::move(pattern)), stretch(stretch), options(options), searched(searched) {}

    Pattern pattern;
    Stretch stretch;
    LookaheadOptions options;
    bool searched;
    const DeviceFit* plain = nullptr;  // from which one with edits was made
    EditSettings edits{};
    const void* workspace = nullptr;
    Span template_span{};

    bool is_for(const Trellis& other, Stretch in, LookaheadOptions with, bool is_searched) const {
        const Trellis& own = *pattern;
        return !memcmp(&in, &stretch, sizeof in) && with.band == options.band && with.primer_loss == options.primer_loss &&
               is_searched == searched && other.front == own.front && other.rear == own.rear && other.length() == own.length() &&
               (&other == &own || !memcmp(other.positions.data(), own.positions.data(), own.length() * sizeof(Position)));
    }

    // The kernels find a strand's span as they search.
    Span span(const Bases* strand) override {
        const SearchRequest* found = strand ? search_that_found(*strand) : nullptr;
        return found ? found->span : template_span;
    }

    // Of one read. Joint searches are few, and run on the CPU.
    Outcome search(const std::vector<FitPtr>&, BeamSettings settings) override {
        if (read->is_waiting || !holds()) return {};
        auto known = std::find_if(searches_.begin(), searches_.end(), [&](const SearchRequest& one) {
            return one.settings.width == settings.width && one.settings.floor == settings.floor && one.settings.tolerance == settings.tolerance;
        });
        const bool is_new = known == searches_.end();
        if (is_new) known = searches_.insert(known, {{read}, this, settings, {}, {}});
        return read->has_answer(&*known, is_new, plain ? read->queues.edited_searches : read->queues.searches) ? known->outcome : Outcome();
    }

    FitPtr with_edits(EditSettings settings) override {
        if (read->is_waiting) return no_fit();
        auto known = std::find_if(edited_.begin(), edited_.end(), [&](const auto& one) { return !memcmp(&one->edits, &settings, sizeof settings); });
        const bool is_new = known == edited_.end();
        if (is_new) {
            // Without a rate of errors, only the entropy is wanted.
            const bool has_errors = settings.substitution + settings.deletion + settings.insertion > 0;
            known = edited_.insert(known, std::make_shared<DeviceFit>(read, pattern, stretch, options, has_errors));
            (*known)->plain = this, (*known)->edits = settings;
        }
        return read->has_answer(known->get(), is_new, read->queues.edited_fits) ? *known : no_fit();
    }

private:
    const SearchRequest* search_that_found(const Bases& strand) const {
        for (const SearchRequest& one : searches_)
            if (one.outcome.strand == strand) return &one;
        for (const auto& fit : edited_)
            if (const SearchRequest* found = fit->search_that_found(strand)) return found;
        return nullptr;
    }

    std::list<SearchRequest> searches_;
    std::vector<std::shared_ptr<DeviceFit>> edited_;
};

FitPtr DeviceEvidence::look_ahead(const Pattern& pattern, Stretch stretch, LookaheadOptions options, bool searched) {
    if (is_waiting) return no_fit();
    size_t tried = 0;
    while (tried < fits_.size() && !fits_[(next_ + tried) % fits_.size()]->is_for(*pattern, stretch, options, searched)) ++tried;
    const bool is_new = tried == fits_.size();
    const size_t at = is_new ? tried : (next_ + tried) % fits_.size();
    if (is_new) fits_.push_back(std::make_shared<DeviceFit>(this, pattern, stretch, options, searched));
    next_ = at + 1;
    return has_answer(fits_[at].get(), is_new, queues.fits) ? fits_[at] : no_fit();
}

}  // namespace synde::steering
