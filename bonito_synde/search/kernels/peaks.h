// The places where a primer's probability, summed over neighbouring frames, stands out.
#pragma once

#include <cmath>
#include <vector>

namespace synde {

struct Peak {
    int primer;
    int frame;        // at which the primer's last base most likely begins
    double evidence;  // log of (its probability there / that of as many random bases)
};

// Takes the frames of one primer that pass the threshold, in order.
class PeakFinder {
public:
    PeakFinder() = default;
    PeakFinder(int primer, double log_unit) : primer_(primer), log_unit_(log_unit) {}

    void add(int frame, float value, std::vector<Peak>& peaks) {
        if (frame - top_frame_ > REACH_FRAMES) flush(peaks);
        total_ += value;
        if (value > top_) top_ = value, top_frame_ = frame;
    }

    void flush(std::vector<Peak>& peaks) {
        if (total_ > 0) peaks.push_back({primer_, top_frame_, std::log(total_) + log_unit_});
        total_ = top_ = 0;
    }

private:
    static constexpr int REACH_FRAMES = 24;
    int primer_ = 0, top_frame_ = 0;
    double log_unit_ = 0, total_ = 0;
    float top_ = 0;
};

}  // namespace synde
