// What the steering asks of a read's scores. The steering decides which kernel runs next, and on what. The CPU's kernels
// answer it at once (../cpu/evidence.h), and a GPU's answer a whole batch at a time (device_evidence.h).
#pragma once

#include <cmath>
#include <memory>
#include <string_view>
#include <tuple>
#include <vector>

#include "../cpu/shortlist.h"
#include "../shared/peaks.h"
#include "../shared/pruning.h"

namespace synde::steering {

constexpr int MAX_JOINT_READS = 16;

enum class Kind { ctc, crf, lokatt };

inline Kind kind_named(std::string_view name) { return name == "ctc" ? Kind::ctc : name == "crf" ? Kind::crf : Kind::lokatt; }

using Pattern = std::shared_ptr<const Trellis>;

struct BeamSettings {
    int width;
    float floor, tolerance;
    bool may_approximate = false;  // see ../cpu/kmer_sharing.h
};

// See ../cpu/edit_lookahead.h and lattice.h.
struct EditSettings {
    float substitution, deletion, run, insertion, least_node;
    int nodes_per_frame, reach;
};

struct Outcome : Masses {
    Bases strand;  // empty when no codeword fits in the frames
    int64_t extensions = 0;
};

class Fit;
using FitPtr = std::shared_ptr<Fit>;

// A template's look-ahead over some frames.
class Fit {
public:
    virtual ~Fit() = default;

    double log_mass = -INFINITY;
    double entropy = 0;  // of the payload, once edits are allowed
    int widest_band = 1;

    bool holds() const { return std::isfinite(log_mass); }
    // Where the template lies, or a strand that a search of it has found. It must hold, and allow no edits.
    virtual Span span(const Bases* strand = nullptr) = 0;
    // The reads are this one and any others of its kind and pattern.
    virtual Outcome search(const std::vector<FitPtr>& reads, BeamSettings) = 0;
    virtual FitPtr with_edits(EditSettings) = 0;
    // The `most` best codewords of this read alone. Only the CPU's kernels list any.
    virtual Shortlist shortlist(BeamSettings, int /* most */) { return {}; }
};

class Evidence {
public:
    virtual ~Evidence() = default;

    Kind kind = Kind::ctc;
    int frames = 0;
    int least_primer_bases = 1;
    const double* bases_before = nullptr;
    // Set once an answer has to wait for a launch. That answer and all later ones are then empty, the steering's result
    // is thrown away, and it runs again from its start after the launch.
    bool is_waiting = false;

    // The strongest first.
    virtual std::vector<Peak> scan(const std::vector<Bases>& primers, double least_evidence) = 0;
    // Unless it is `searched`, only its mass and its span may be asked for.
    virtual FitPtr look_ahead(const Pattern&, Stretch, LookaheadOptions, bool searched) = 0;

    bool sees_markers() const { return kind != Kind::lokatt; }
    int frame_after(int frame, double bases) const { return synde::frame_after(bases_before, frames, frame, bases); }

    // The frame that lies some bases after, or before, another. Even across a stall it is a bounded way off.
    int frame_at(int frame, double bases) const {
        const int reach = int(::fabs(bases) * MAX_FRAMES_PER_BASE);
        return smaller(larger(frame_after(frame, bases), frame - reach), frame + reach);
    }

private:
    static constexpr int MAX_FRAMES_PER_BASE = 200;
};

// Marks steps that do not need each other's answers, so that what they ask for can share one launch.
class Independent {
public:
    explicit Independent(Evidence& read) : read_(read), before_(read.is_waiting), any_(before_) {}
    ~Independent() { read_.is_waiting |= any_; }

    void next() { any_ |= read_.is_waiting, read_.is_waiting = before_; }

private:
    Evidence& read_;
    bool before_, any_;
};

inline bool is_stronger(const Peak& a, const Peak& b) {
    return std::tie(a.evidence, a.primer, a.frame) > std::tie(b.evidence, b.primer, b.frame);
}

// Under this name a module of CPU kernels hands its Evidence to the steering's module.
constexpr char CAPSULE[] = "bonito_synde.evidence";

}  // namespace synde::steering
