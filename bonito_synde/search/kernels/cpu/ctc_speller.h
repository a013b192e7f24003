// The Speller of shared/ctc_spelling.h, with frames of its own.
#pragma once

#include "../shared/ctc_spelling.h"
#include "ctc_lookahead.h"

namespace synde {

class CtcSpeller : private Buffer<CtcFrame>, public CtcSpelling {
public:
    explicit CtcSpeller(const CtcLookahead& lookahead) : CtcSpelling(reserve(frame_count(lookahead.ahead())), frame_count(lookahead.ahead())) {
        for (int t = 0; t < frames(); ++t) data()[t] = frame(lookahead.ahead(), t);
    }
};

}  // namespace synde
