// The loaded scores of some reads, on the CPU or on a GPU, and the way to steer the search of them all.
#pragma once

#include <deque>
#include <numeric>

#include "launches.h"

namespace synde::steering {

class Batch {
public:
    std::vector<Evidence*> reads;
    std::vector<int> usable;  // where each read stood among those that were given

    // Takes the Scores of a module of CPU kernels.
    explicit Batch(const py::sequence& all) {
        for (const py::object scores : all) {
            const py::object capsule = scores.attr("evidence")();
            void* const evidence = PyCapsule_GetPointer(capsule.ptr(), CAPSULE);
            if (!evidence) throw py::error_already_set();
            usable.push_back(int(reads.size())), reads.push_back((Evidence*)evidence), held_.push_back(scores), held_.push_back(capsule);
        }
    }

    // Loads scores that are on a GPU, and leaves out those that are not what they should be.
    Batch(py::object device, const std::string& kind, std::vector<ReadJob> jobs, double first_share)
        : launches_(std::make_unique<Launches>(Device(std::move(device), kind), kind_named(kind), first_share)), counts_(launches_->load(jobs)) {
        const double* counts = counts_.data();
        for (size_t at = 0; at < jobs.size(); counts += jobs[at++].frames + 1) {
            if (jobs[at].fault) continue;
            usable.push_back(int(at)), reads.push_back(&on_device_.emplace_back(kind_named(kind), jobs[at], counts, launches_->queues));
        }
    }

    // What `steer(index, read)` gives for each read. It runs without the GIL, and on a GPU once more after each launch
    // that its read has waited for.
    template <class Steer>
    auto each(Steer steer) {
        std::vector<decltype(steer(0, *reads[0]))> results(reads.size());
        std::vector<size_t> open(reads.size());
        std::iota(open.begin(), open.end(), 0);
        const auto is_done = [&](size_t at) {
            if (launches_ && on_device_[at].unanswered) return false;
            reads[at]->is_waiting = false, results[at] = steer(at, *reads[at]);
            return !reads[at]->is_waiting;
        };
        do {
            py::gil_scoped_release release;
            open.erase(std::remove_if(open.begin(), open.end(), is_done), open.end());
        } while (launches_ && launches_->next());
        for (DeviceEvidence& read : on_device_) read.forget();
        if (launches_) launches_->forget();
        return results;
    }

private:
    std::vector<py::object> held_;
    std::unique_ptr<Launches> launches_;
    std::vector<double> counts_;
    std::deque<DeviceEvidence> on_device_;
};

}  // namespace synde::steering
