// Primers that leave a choice of bases. The kernels take plain primers, so each read's own variant is found first.
//
// Everything after that sees one variant, and so variants are never each other's rivals. Since the variant was chosen
// to fit, its evidence counts only the primer's fixed bases.
#pragma once

#include "probe.h"

namespace synde::steering {

// A part of a primer from which the rest is read, as bonito_synde/search/seeds.py chooses it.
struct Foothold {
    int start;
    std::vector<Letters> variants;

    int end() const { return start + length_of(variants[0]); }
    Letters shown(const Probe& probe) const { return variants.size() == 1 ? variants[0] : probe.best_of(variants); }
};

// A strand's template, or one primer's, in which a primer may leave a choice.
struct OpenTemplate {
    Trellis trellis;
    Foothold head, tail;  // the tail's is that of the reverse complement

    Letters letters() const {
        Letters all;
        for (const Position& position : trellis.positions) all += IUPAC[position.allowed];
        return all;
    }
};

// Chooses the first `count` bases where the letters leave them open, last first. Those from there to `end` are known.
inline void read_outwards(const Probe& probe, const Letters& letters, int count, int end, Letters& bases) {
    std::vector<int> open;
    for (int at = 0; at < count; ++at)
        if (count_bits(mask_of(letters[at])) > 1) open.push_back(at);
    while (!open.empty()) {
        const int at = open.back();
        open.pop_back();
        const int start = open.empty() ? 0 : open.back() + 1;
        std::vector<Letters> tried;
        for (char base : choices_of(letters[at])) bases[at] = base, tried.push_back(part(bases, start, end));
        bases[at] = probe.best_of(tried)[at - start];
    }
}

// The likeliest plain bases for a template, or none if it does not fit. It ends in the probe's last `end_frames`.
// A search reads all that lies between the footholds, and the rest is then read outwards from those.
inline std::optional<Letters> resolve(const Probe& probe, const OpenTemplate& open, int end_frames) {
    constexpr int SLACK_BASES = 10;
    constexpr LookaheadOptions LOOKAHEAD{1e-3, 1e-12f};
    constexpr BeamSettings BEAM{64, 1e-6f, 0.01f};

    const Letters letters = open.letters();
    const int length = length_of(letters), head_start = open.head.start, head_end = open.head.end();
    const int outside = open.tail.start, inside = open.tail.end(), tail_start = length - inside, tail_end = length - outside;
    Probe head_probe = probe, tail_probe = probe.flipped();
    Letters bases;
    for (char letter : letters) bases += choices_of(letter)[0];
    bases.replace(tail_start, inside - outside, reverse_complement(open.tail.shown(tail_probe)));
    bases.replace(head_start, head_end - head_start, open.head.shown(head_probe));

    if (head_end < tail_start) {
        const Letters core = part(bases, head_start, head_end) + part(letters, head_end, tail_start) + part(bases, tail_start, tail_end);
        // The kernels allow no check in a primer, and a strand has none there.
        const Pattern pattern = pattern_of(core, head_end - head_start, inside - outside, &open.trellis, head_start);
        const Stretch stretch = probe.stretch(smaller(probe.frames(), end_frames * (1 + outside)));
        const FitPtr ahead = probe.read->look_ahead(pattern, stretch, LOOKAHEAD, true);
        const Bases found = ahead->holds() ? ahead->search({ahead}, BEAM).strand : Bases();
        if (found.empty()) return {};
        bases.replace(head_start, found.size(), to_letters(found));
        const Span span = ahead->span(&found);
        head_probe = Probe::around(*probe.read, probe.start_in(span), head_end + SLACK_BASES, head_end + SLACK_BASES, probe.reverse);
        tail_probe = Probe::around(*probe.read, probe.end_in(span), inside + SLACK_BASES, inside + SLACK_BASES, !probe.reverse);
    }
    read_outwards(head_probe, letters, head_start, head_end, bases);
    bases = reverse_complement(bases);
    read_outwards(tail_probe, reverse_complement(letters), outside, inside, bases);
    return reverse_complement(bases);
}

}  // namespace synde::steering
