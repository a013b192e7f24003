// What the steering knows of a pool.
#pragma once

#include "confidence.h"
#include "variants.h"

namespace synde::steering {

// A pool's strand with plain primers, as the kernels take it.
struct Template {
    Letters front, rear;
    Pattern pattern;
};

struct Pool {
    OpenTemplate open;
    int symbols, checks, message_bits;
    Correction correction;
    Letters front, rear;  // as they were given
    double log_variants;  // of those; 0 for plain ones
    Template plain;       // without a pattern if they leave a choice

    Pool(OpenTemplate given, int symbols, int checks, int message_bits, Correction correction)
        : open(std::move(given)), symbols(symbols), checks(checks), message_bits(message_bits), correction(correction) {
        const Letters letters = open.letters();
        front = part(letters, 0, open.trellis.front), rear = part(letters, open.trellis.payload_end(), length());
        log_variants = (length_of(front + rear) - fixed_bases(front + rear)) * LOG_4;
        if (is_plain(front + rear)) plain = with_primers_of(letters);
    }

    int length() const { return open.trellis.length(); }
    int payload_length() const { return open.trellis.payload_end() - open.trellis.front; }

    Template with_primers_of(const Letters& bases) const {
        const int start = open.trellis.front, end = open.trellis.payload_end();
        const Letters first = part(bases, 0, start), last = part(bases, end, length());
        return {first, last, pattern_of(first + part(open.letters(), start, end) + last, start, length() - end, &open.trellis)};
    }

    // The log-probability that some codeword with its primers stands at one of so many places in random bases.
    double log_no_strand(double places) const { return ::log(larger(places, 1.0)) + message_bits * LOG_2 - length() * LOG_4; }
};

}  // namespace synde::steering
