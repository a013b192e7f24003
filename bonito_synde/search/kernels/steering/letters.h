// Sequences in IUPAC's letters. bonito_synde/codes/bases.py has the same for Python.
#pragma once

#include <algorithm>
#include <string>

#include "evidence.h"

namespace synde::steering {

using Letters = std::string;

// In the order of their masks. A mask has the bits 1, 2, 4 and 8 for A, C, G and T.
constexpr std::string_view IUPAC = "-ACMGRSVTWYHKDBN", COMPLEMENTS = "-TGKCYSBAWRDMHVN";

inline int length_of(const Letters& letters) { return int(letters.size()); }
inline int mask_of(char letter) { return letter == 'A' ? 1 : letter == 'C' ? 2 : letter == 'G' ? 4 : letter == 'T' ? 8 : int(IUPAC.find(letter)); }
inline bool is_plain(const Letters& letters) { return letters.find_first_not_of("ACGT") == Letters::npos; }
inline Letters part(const Letters& letters, int start, int end) { return letters.substr(start, larger(0, end - start)); }

inline Letters choices_of(char letter) {
    Letters bases;
    for (int base = 0; base < 4; ++base)
        if (mask_of(letter) >> base & 1) bases += "ACGT"[base];
    return bases;
}

inline Letters to_letters(const Bases& bases) {
    Letters letters(bases.size(), 0);
    std::transform(bases.begin(), bases.end(), letters.begin(), [](int base) { return "ACGT"[base]; });
    return letters;
}

inline Letters reverse_complement(const Letters& letters) {
    Letters turned(letters.size(), 0);
    std::transform(letters.rbegin(), letters.rend(), turned.begin(), [](char letter) { return COMPLEMENTS[mask_of(letter)]; });
    return turned;
}

// How many plain bases say as much as a letter: R counts as half a base, and N as none.
inline double fixed_bases(char letter) {
    static const double by_choices[] = {0, 1, 0.5, 1 - ::log(3.0) / LOG_4, 0};
    return by_choices[count_bits(mask_of(letter))];
}

inline double fixed_bases(const Letters& letters) {
    double sum = 0;
    for (char letter : letters) sum += fixed_bases(letter);
    return sum;
}

struct Range {
    int start, end;

    int size() const { return end - start; }
    bool has(int at) const { return start <= at && at < end; }
};

// All but the N at the ends, which are no evidence and may lie beyond a read's end.
inline Range without_outer_n(const Letters& letters) {
    const size_t start = letters.find_first_not_of('N');
    return start == Letters::npos ? Range{length_of(letters), length_of(letters)} : Range{int(start), int(letters.find_last_not_of('N')) + 1};
}

// The letters of a template from `start` on, with its checks if there is one. Its first and last are primers.
inline Pattern pattern_of(const Letters& letters, int front, int rear, const Trellis* checks = nullptr, int start = 0) {
    Trellis trellis{std::vector<Position>(letters.size()), front, rear};
    for (int at = 0; at < trellis.length(); ++at) {
        if (checks) trellis.positions[at] = (*checks)[start + at];
        trellis.positions[at].allowed = mask_of(letters[at]);
    }
    return std::make_shared<const Trellis>(std::move(trellis));
}

}  // namespace synde::steering
