// From a read's current to what its network expects: the start trimmed, and the rest scaled. tests/twins.py has the twin.
#pragma once

#include <algorithm>
#include <cmath>
#include <optional>
#include <vector>

namespace synde::scaling {

using Floats = std::vector<float>;
using Flags = std::vector<bool>;

constexpr int WINDOW = 50;  // samples: about five bases
// Fewer windows say too little of what a lively one is.
constexpr size_t LEAST_WINDOWS = 8;
// A window is still when it varies by less than this part of what the read's lively windows do.
constexpr double STILL = 0.3, LIVELY_QUANTILE = 0.85;
constexpr float MOVING_PICOAMPERES = 7;
constexpr double MAD_TO_SIGMA = 1.4826;

// Moves the values that pass a test to the front, and counts them. It has no branch, since signal would mislead one.
template <class Test>
size_t to_front(float* values, size_t count, Test passes) {
    size_t front = 0;
    for (size_t at = 0; at < count; ++at) {
        const float value = values[at];
        values[at] = values[front], values[front] = value, front += passes(value);
    }
    return front;
}

// As std::nth_element, in a quarter of its time. That takes over if the pivots are unlucky.
inline float ranked(float* values, size_t count, size_t rank) {
    for (int round = 0; round < 40 && count > 4; ++round) {
        const float a = values[0], b = values[count / 2], pivot = std::clamp(values[count - 1], std::min(a, b), std::max(a, b));
        size_t below = to_front(values, count, [=](float value) { return value < pivot; });
        if (!below && rank < (below = to_front(values, count, [=](float value) { return value == pivot; }))) return pivot;
        if (rank < below) count = below;
        else values += below, count -= below, rank -= below;
    }
    std::nth_element(values, values + rank, values + count);
    return values[rank];
}

// Between the two nearest values. It reorders them.
inline double quantile(Floats& values, double share) {
    const double place = share * (values.size() - 1);
    const size_t rank = size_t(place);
    const double low = ranked(values.data(), values.size(), rank);
    return place == rank ? low : low + (place - rank) * (*std::min_element(values.begin() + rank + 1, values.end()) - low);
}

// How much the current varies in each window. Quantiles ignore a spike, and the step down from the open pore.
inline Floats spreads_of(const Floats& current) {
    constexpr int LOW = WINDOW / 5, HIGH = WINDOW - LOW;
    Floats spreads;
    for (size_t first = 0; first + WINDOW <= current.size(); first += WINDOW) {
        float window[WINDOW];
        std::copy_n(&current[first], WINDOW, window);
        const float high = ranked(window, WINDOW, HIGH);
        spreads.push_back(high - ranked(window, HIGH, LOW));
    }
    return spreads;
}

inline Flags above(const Floats& spreads, float limit) {
    Flags flags;
    for (float spread : spreads) flags.push_back(spread > limit);
    return flags;
}

// For each window, whether DNA moves in it. It does not in the open pore, nor in a stall.
inline Flags moving_windows(const Floats& current) {
    const Floats spreads = spreads_of(current);
    Floats reordered = spreads;
    return above(spreads, spreads.size() < LEAST_WINDOWS ? -1 : float(STILL) * float(quantile(reordered, LIVELY_QUANTILE)));
}

// A sample shortly before the first run of moving windows.
inline size_t strand_start(const Flags& moving) {
    for (size_t at = 0; at + 4 <= moving.size(); ++at)
        if (moving[at] + moving[at + 1] + moving[at + 2] + moving[at + 3] >= 3) return at ? (at - 1) * WINDOW : 0;
    return 0;
}

// How long the stall is with which an unfinished read starts. It may have no lively part yet to compare with.
inline size_t stalled_samples(const Floats& picoamperes) {
    Flags moving = above(spreads_of(picoamperes), MOVING_PICOAMPERES);
    moving.insert(moving.end(), 4, true);
    return strand_start(moving);
}

// The samples to take the scale from. A stall sits at the median, and would shrink a short read's spread.
inline Floats without_stalls(const Floats& current, const Flags& moving) {
    Floats kept;
    kept.reserve(current.size());
    // A lone still window is a homopolymer or a slow base, and belongs in the statistics.
    for (size_t at = 0; at < moving.size(); ++at)
        if (moving[at] || (at && moving[at - 1]) || (at + 1 < moving.size() && moving[at + 1]))
            kept.insert(kept.end(), current.begin() + at * WINDOW, current.begin() + (at + 1) * WINDOW);
    return moving.size() < LEAST_WINDOWS || kept.empty() ? current : kept;
}

enum class Strategy { median_mad, quantile, z_score, fixed };

struct Scaled {
    size_t first_sample;
    double shift, scale;
};

// A model's way of scaling.
struct Rule {
    Strategy strategy;
    bool trims;
    float limit;  // in units of the scale
    double mean, deviation, low_share, high_share, shift_multiplier, scale_multiplier;

    std::pair<double, double> shift_and_scale(Floats current) const {
        if (strategy == Strategy::fixed) return {mean, deviation};
        if (strategy == Strategy::z_score) {
            double sum = 0, squares = 0;
            for (float value : current) sum += value;
            const double middle = sum / current.size();
            for (float value : current) squares += (value - middle) * (value - middle);
            return {middle, std::sqrt(squares / current.size())};
        }
        if (strategy == Strategy::quantile) {
            const double low = quantile(current, low_share), high = quantile(current, high_share);
            return {std::max(10.0, shift_multiplier * (low + high)), std::max(1.0, scale_multiplier * (high - low))};
        }
        const float median = float(quantile(current, 0.5));
        for (float& value : current) value = std::fabs(value - median);
        return {median, MAD_TO_SIGMA * float(quantile(current, 0.5))};
    }

    // Scales a current in place. It gives nothing for one that does not vary.
    std::optional<Scaled> apply(Floats& current) const {
        int varies = 0, is_finite = 1;
        for (float value : current) varies |= value != current[0], is_finite &= std::fabs(value) < INFINITY;
        if (!varies || !is_finite) return {};
        const Flags moving = moving_windows(current);
        const auto [shift, scale] = shift_and_scale(without_stalls(current, moving));
        if (!(scale > 0)) return {};
        const float subtracted = float(shift), divisor = float(scale), most = limit;
        for (float& value : current) value = std::min(std::max((value - subtracted) / divisor, -most), most);
        return Scaled{trims ? strand_start(moving) : 0, shift, scale};
    }
};

}  // namespace synde::scaling
