// The places where a primer's probability, summed over neighbouring frames, stands out.
#pragma once

#include "basics.h"

namespace synde {

// The primer passes work on probabilities times 2^100, which leaves room in float32 for 100 bases.
constexpr float SCAN_UNIT = 0x1p100f;

struct Peak {
    double evidence;  // log of (its probability there / that of as many random bases)
    int primer;
    int frame;  // at which the primer's last base most likely begins
};

// Takes the frames of one primer that pass the threshold, in order. Peaks go to whatever has a push_back.
class PeakFinder {
public:
    PeakFinder() = default;
    PeakFinder(int primer, int length, int reach_frames)
        : primer_(primer), reach_(reach_frames), log_unit_(length * LOG_4 - ::log(double(SCAN_UNIT))) {}

    float threshold(double least_evidence) const { return float(::exp(smaller(least_evidence - log_unit_, 80.0))); }

    template <class Peaks>
    void add(int frame, float value, Peaks& peaks) {
        if (frame - top_frame_ > reach_) flush(peaks);
        total_ += value;
        if (value > top_) top_ = value, top_frame_ = frame;
    }

    template <class Peaks>
    void flush(Peaks& peaks) {
        if (total_ > 0) peaks.push_back(Peak{::log(total_) + log_unit_, primer_, top_frame_});
        total_ = top_ = 0;
    }

private:
    int primer_ = 0, reach_ = 0, top_frame_ = 0;
    double log_unit_ = 0, total_ = 0;
    float top_ = 0;
};

}  // namespace synde
