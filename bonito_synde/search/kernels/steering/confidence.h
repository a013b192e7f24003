// From what a search saw to the odds that its answer is wrong. bonito_synde/search/confidence.py says what each term is.
// All odds are natural logarithms of (wrong : right), so lower is surer.
#pragma once

#include <algorithm>

#include "evidence.h"

namespace synde::steering {

constexpr double LOG_2 = LOG_4 / 2;

inline double log_sum(const std::vector<double>& terms) {
    const double top = *std::max_element(terms.begin(), terms.end());
    if (std::isinf(top)) return top;
    double sum = 0;
    for (double term : terms) sum += ::exp(term - top);
    return top + ::log(sum);
}

// That the answer is right.
inline double probability(double log_odds_wrong) { return 1 / (1 + ::exp(smaller(log_odds_wrong, 700.0))); }

struct Rivals {
    double listed, pruned, foreign, spread;

    static Rivals of(const Outcome& outcome, int checks, double log_no_strand) {
        // The odds that a strand between the right primers is no codeword.
        const double no_codeword = ::log(0.05);
        return {outcome.listed - outcome.best, outcome.pruned - outcome.best,
                log_sum({outcome.mass + no_codeword, log_no_strand}) - outcome.best,
                larger(0.0, outcome.mass + checks * LOG_2 - outcome.best)};
    }
};

// A network's correction for one code.
struct Correction {
    double listed_bias, listed_slope, pruned_bias, pruned_slope, spread_slope, for_memory;

    double log_odds_wrong(const Rivals& rivals) const {
        const double doubt = spread_slope * ::log1p(rivals.spread) + for_memory;
        return log_sum({rivals.listed, rivals.pruned, rivals.foreign, doubt + listed_bias + listed_slope * rivals.listed,
                        doubt + pruned_bias + pruned_slope * rivals.pruned});
    }
};

}  // namespace synde::steering
