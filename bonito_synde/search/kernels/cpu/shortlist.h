// Several codewords of one search, for a caller who knows more about the message than its checks say.
#pragma once

#include "trellis.h"

namespace synde {

// Probabilities are natural logarithms, in the unit of the search's Masses.
struct Shortlist {
    Bases payloads;  // one after another, the likeliest first
    std::vector<double> log_masses;
    double log_rest = -INFINITY;     // of every other way to explain the read
    double log_odds_other_pool = 0;  // by its primers
};

}  // namespace synde
