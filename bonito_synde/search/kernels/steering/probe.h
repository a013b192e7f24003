// Asks how well short sequences, such as a primer and its near misses, fit one part of a read.
#pragma once

#include <optional>

#include "letters.h"

namespace synde::steering {

// The frames from `first` to `last` of a read. With `reverse`, sequences are sought as reverse complements.
struct Probe {
    // Far wider than a strand's band, since a sequence that fits badly must still be followed through its mismatches.
    static constexpr float BAND = 1e-18f;

    Evidence* read;
    int first, last;
    bool reverse;

    // From some bases before a frame to some after it, both counted in the direction of the sequences.
    static Probe around(Evidence& read, int frame, double before, double after, bool reverse) {
        if (reverse) std::swap(before, after);
        return {&read, read.frame_at(frame, -before), smaller(read.frames, read.frame_at(frame, after) + 1), reverse};
    }

    int frames() const { return last - first; }
    Probe flipped() const { return {read, first, last, !reverse}; }
    Stretch stretch(int end_frames) const { return {first, last, end_frames, reverse}; }

    // The pass for plain bases anywhere in the frames, or for two runs of them with `gap` free bases between.
    FitPtr fit(const Letters& head, int gap = 0, const Letters& tail = {}, float band = BAND) const {
        const Pattern pattern = pattern_of(head + Letters(gap, 'N') + tail, length_of(head), length_of(tail));
        return read->look_ahead(pattern, stretch(frames()), {0, band}, false);
    }

    // The frame at which some bases most likely begin. (A pass of plain bases does not tell where they end.)
    std::optional<int> start_of(const Letters& bases) const {
        const FitPtr found = fit(bases);
        return found->holds() ? std::optional(start_in(found->span())) : std::nullopt;
    }

    // The first of the sequences that fit best.
    Letters best_of(const std::vector<Letters>& tried) const {
        std::vector<double> masses;
        Independent steps(*read);
        for (const Letters& bases : tried) steps.next(), masses.push_back(fit(bases)->log_mass);
        return tried[std::max_element(masses.begin(), masses.end()) - masses.begin()];
    }

    int start_in(Span span) const { return reverse ? span.end : span.start; }
    int end_in(Span span) const { return reverse ? span.start : span.end; }
};

}  // namespace synde::steering
