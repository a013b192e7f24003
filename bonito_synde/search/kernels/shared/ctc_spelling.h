// Spells out a stretch of CTC scores for lattice.h, which says what a Speller is. ctc.h has the recurrence.
// With no template, all that follows a frame has probability 1, so weights are probabilities.
#pragma once

#include "ctc.h"
#include "four.h"

namespace synde {

class CtcSpelling {
public:
    // Two frames of our own give the empty prefix a node: one in which it enters, and a certain blank.
    static constexpr int OWN_FRAMES = 2;

    struct Walk {
        const CtcFrame* frames;
        int base;
        Four differs;
        float emit = 0, blank = 0;

        // What enters has the probability of its frame's label in it already.
        Four advance(int t, float entering) {
            blank = frames[t].blank * (blank + emit);
            emit = frames[t].base[base] * emit + entering;
            return (blank + differs * emit) * four_at(frames[t + 1].base);
        }
        Four worth(int) const { return 1 - Four{}; }
        float dwelling(int t) const { return frames[t + 1].blank * (blank + emit) + frames[t + 1].base[base] * emit; }
    };

    static int frame_count(const CtcAhead& ahead) { return OWN_FRAMES + ahead.stretch.frames(); }
    static CtcFrame frame(const CtcAhead& ahead, int t) { return t < OWN_FRAMES ? CtcFrame{float(t), {}} : ahead.frames[t - OWN_FRAMES]; }

    // `frames` holds frame() for each t under frame_count().
    CtcSpelling(const CtcFrame* frames, int count) : frames_(frames), count_(count) {}

    int frames() const { return count_; }
    int history() const { return 3; }

    // The root's base is not 0, or else a short prefix would look like one with more As in front.
    template <class Add>
    void roots(Add add) const { add(1, 1, 1); }

    Walk walk(uint32_t bases) const { return {frames_, int(bases & 3), 1 - ones_for(1 << (bases & 3))}; }

private:
    const CtcFrame* frames_;
    int count_;
};

}  // namespace synde
