// Each call of a kernel, with the checks of its arguments. Python and the steering both come in through these.
#pragma once

#include "../steering/evidence.h"
#include "border.h"
#include "ctc_scan.h"
#include "edit_step.h"
#include "kmer_scan.h"

namespace synde {
namespace {

constexpr int MAX_WIDTH = 1 << 18;
using steering::MAX_JOINT_READS;
constexpr int MAX_STRETCH_FRAMES = 1 << 20;

template <class Scores>
Stretch stretch_from(const Scores& scores, int first, int last, int end_frames, bool reverse) {
    require(0 <= first && first <= last && last <= scores.frames() && end_frames >= 0, "the stretch is not in the read");
    return {first, last, end_frames, reverse};
}

template <class Scores>
void require_primer(const Scores& scores, size_t bases) {
    require(bases <= MAX_PRIMER_BASES && int(bases) >= scores.least_primer_bases(), "a primer is too short or too long");
}

template <class Lookahead>
double log_mass_of(const Lookahead& lookahead) { return lookahead.ahead().log_mass; }
double log_mass_of(const EditLookahead& lookahead) { return lookahead.log_mass(); }

// Each Step has a Beam for each thread, which holds that thread's last search.
template <class Step>
Beam& beam_of() {
    static thread_local Beam beam;
    return beam;
}

template <class Step>
BeamResult search(const std::vector<const typename Step::Lookahead*>& reads, int width, float floor, float tolerance) {
    require(!reads.empty() && reads.size() <= MAX_JOINT_READS, "too few or too many reads for one search");
    require(width >= 1 && width <= MAX_WIDTH, "the beam is too narrow or too wide");
    require(floor >= 0 && floor <= 1 && tolerance >= 0 && tolerance <= 1, "the floor and the tolerance are fractions");
    for (const auto* read : reads) {
        require(read && &read->trellis() == &reads[0]->trellis(), "the reads of one search share a trellis");
    }
    require(reads[0]->trellis().front < reads[0]->trellis().payload_end(), "the strand has no payload");
    for (const auto* read : reads)
        if (!std::isfinite(log_mass_of(*read))) return {};
    Unlocked unlocked;
    static thread_local Step steps[MAX_JOINT_READS];
    for (size_t read = 0; read < reads.size(); ++read) steps[read].attach(*reads[read], width);
    return beam_of<Step>().search(reads[0]->trellis(), steps, int(reads.size()), {width, floor, tolerance});
}

template <class Lookahead, class Speller>
std::unique_ptr<EditLookahead> with_edits(const Lookahead& self, float substitution, float deletion, float run, float insertion,
                                          float least, int nodes_per_frame, int history, int reach) {
    for (float part : {substitution, deletion, run, insertion, least}) require(part >= 0 && part < 1, "a rate is a fraction");
    require(nodes_per_frame >= 1 && reach >= 0 && reach <= MAX_STRAND_BASES, "the lattice's bounds are out of range");
    require(self.trellis().front < self.trellis().payload_end(), "the strand has no payload");
    Unlocked unlocked;
    const Speller speller(self);
    require(history == 0 || (history >= speller.history() && history <= 16), "the history is too short or too long");
    return std::make_unique<EditLookahead>(speller, self.trellis(), self.ahead().options, EditRates{substitution, deletion, run, insertion},
                                           LatticeOptions{least, nodes_per_frame, history}, reach);
}

// The strongest first.
template <class Scores>
std::vector<Peak> peaks_in(const Scores& scores, const std::vector<Bases>& primers, double least_evidence) {
    for (const Bases& primer : primers) require_primer(scores, primer.size());
    Unlocked unlocked;
    std::vector<Peak> peaks = scan(scores, primers, least_evidence);
    std::sort(peaks.begin(), peaks.end(), steering::is_stronger);
    return peaks;
}

template <class Lookahead, class Scores>
std::unique_ptr<Lookahead> look_ahead(const Scores& scores, const Trellis& trellis, int first, int last, int end_frames, bool reverse,
                                      float band, double primer_loss) {
    const Stretch stretch = stretch_from(scores, first, last, end_frames, reverse);
    require(stretch.frames() <= MAX_STRETCH_FRAMES, "the stretch is too long");
    require_primer(scores, trellis.front);
    if (trellis.front < trellis.length()) require_primer(scores, trellis.rear);
    require(band >= 0 && band < 1 && primer_loss >= 0 && primer_loss <= 1, "the band and the loss are fractions");
    Unlocked unlocked;
    return std::make_unique<Lookahead>(scores, trellis, stretch, LookaheadOptions{primer_loss, band});
}

}  // namespace
}  // namespace synde
