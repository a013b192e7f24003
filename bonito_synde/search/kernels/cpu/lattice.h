// Builds a lattice of molecules on the CPU. shared/lattice.h says what it is, and has the steps.
#pragma once

#include <vector>

#include "../shared/lattice.h"
#include "simd.h"

namespace synde {

class OwnedLattice {
public:
    template <class Speller>
    OwnedLattice(const Speller& speller, LatticeOptions options) {
        static thread_local Scratch kept;
        Scratch& scratch = kept;
        LatticeBuilder builder{};
        builder.options = options;
        scratch.frames.assign(LatticeBuilder::frame_count(speller), {});
        builder.frames = scratch.frames.data(), builder.slots = scratch.slots.zeros(LatticeBuilder::SLOTS);
        builder.candidates = scratch.candidates.reserve(LatticeBuilder::most_roots(speller));
        builder.flows = scratch.flows.reserve(LatticeBuilder::most_roots(speller));
        int64_t used = builder.begin(speller);

        for (int frame = 0; frame <= builder.furthest; ++frame) {
            const double left = builder.mass_left(frame);
            int32_t* const chosen = scratch.chosen.reserve(builder.candidate_count);
            int count = builder.list_likely(frame, left, chosen);
            if (count > options.nodes_per_frame) {
                const auto heavier = [all = builder.candidates](int32_t a, int32_t b) { return all[a].mass > all[b].mass; };
                std::nth_element(chosen, chosen + options.nodes_per_frame, chosen + count, heavier);
                count = options.nodes_per_frame;
            }
            reserve_nodes(builder, scratch, count);
            for (int at = 0; at < count; ++at) {
                Four* const flows = builder.flows = scratch.flows.reserve(used + speller.frames(), used);
                const auto keep = [flows](int64_t place, Four flow) { flows[place] = flow; };
                builder.add_node(chosen[at], builder.follow(speller, chosen[at], builder.lattice.size, left, used, keep));
            }
        }
        for (int node = 0; node < builder.lattice.size; ++node) builder.resolve_arcs(node);
        builder.lattice.path = path_.reserve(builder.furthest + 1);
        builder.trace_path();
        lattice_ = builder.lattice;
    }

    const Lattice& lattice() const { return lattice_; }

private:
    // What is needed only while a lattice is built.
    struct Scratch {
        Buffer<LatticeBuilder::Candidate> candidates;
        std::vector<LatticeBuilder::Frame> frames;
        Buffer<LatticeBuilder::Origin> origins;
        Buffer<int32_t> slots, chosen;
        Buffer<Four> flows;
    };

    void reserve_nodes(LatticeBuilder& builder, Scratch& scratch, size_t more) {
        const size_t size = builder.lattice.size;
        builder.lattice.nodes = nodes_.reserve(size + more, size);
        builder.lattice.masses = masses_.reserve(size + more, size);
        builder.origins = scratch.origins.reserve(size + more, size);
        builder.candidates = scratch.candidates.reserve(builder.candidate_count + 4 * more, builder.candidate_count);
    }

    Buffer<Lattice::Node> nodes_;
    Buffer<float> masses_;
    Buffer<Lattice::Stop> path_;
    Lattice lattice_;
};

}  // namespace synde
