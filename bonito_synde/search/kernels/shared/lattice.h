// The molecules that a stretch may show, as an acyclic graph that knows no template. The search with errors of
// synthesis runs on it, and so is the same for every kind of scores.
//
// A node stands for all the prefixes of the stretch's bases that end with the same few bases at the same frame. Such
// prefixes have nearly the same future, so the likeliest one speaks for all: its vector over frames gives the
// probability of each next base, and the mean frame in which that base enters names the node that the arc leads to.
// The probability that some bases stand in the stretch is the sum over nodes of `mass` times the arcs that spell them.
//
// A Speller is all that depends on the kind of scores. `bases` hold two bits for each, the newest in the lowest two.
//
//     int frames(), int history()      history: how many of a prefix's last bases tell nodes apart
//     void roots(add)                  calls add(bases, entering, worth) for each prefix that enters in frame 0
//     Walk walk(bases)                 follows one prefix from frame to frame, by
//         Four advance(t, entering)    given the weight that enters it in frame t, that which enters each child in t + 1
//         Four worth(t)                the probability, for each child, of a unit of weight that enters it in frame t
//         float dwelling(t)            after advance(t): roughly the probability that no child has entered yet
//
// Layout: nodes are in the order of their frames, and every arc leads to a later one.
#pragma once

#include "four.h"

namespace synde {

struct LatticeOptions {
    float least;          // nodes under this probability are left out
    int nodes_per_frame;  // and so are all but the likeliest of a frame
    int history;          // 0 for the Speller's own
};

// A lattice, wherever it is stored.
struct Lattice {
    static constexpr int32_t NOWHERE = 0x7fffffff;

    struct Node {
        Four arc;
        int32_t next[4];
    };
    // One base of the likeliest path, and the node after it.
    struct Stop {
        int32_t node, base;
    };

    Node* nodes;
    float* masses;
    Stop* path;
    int size, path_length;

    // The first node that has so many bases of the likeliest path before it.
    int node_at(int place) const { return place <= 0 ? 0 : place >= path_length ? size : path[place].node; }

    // Of the bases that follow every `step`th node of [first, last), in nats. The lightest nodes would add little to it.
    double entropy(int first, int last, int step) const {
        double total = 0;
        for (int node = first; node < last; node += step) {
            if (masses[node] < 0.003f) continue;
            const Four arc = nodes[node].arc / sum(nodes[node].arc);
            for (int base = 0; base < 4; ++base) total -= arc[base] > 1e-3f ? masses[node] * arc[base] * ::logf(arc[base]) : 0;
        }
        return total;
    }
};

// The steps that build a lattice, frame by frame: choose among the frame's candidates, follow each one's prefix, and
// add it as a node. The caller finds the room. Nodes offer candidates only to later frames, so all those of one frame
// can be followed at once.
struct LatticeBuilder {
    static constexpr int SLOTS = 1 << 16;
    // Arcs, and frames of a vector, count down to this part of the least node: many of them may add up to one.
    static constexpr float FINENESS = 0.1f;
    static constexpr float COARSEST_FRAME = 1e-3f;

    // The weights that enter a prefix in the frames [first, last): its newest base's lane of its parent's flows.
    struct Source {
        int32_t parent, first, last;
        int64_t origin;  // where frame 0 would be among the flows
        float probability;
    };
    // A node to be, if enough mass reaches it.
    struct Candidate {
        double mass, heaviest;
        Source source;  // by the heaviest arc
        uint32_t bases;
        int32_t frame, earlier, node;  // earlier: the next in its frame's list
    };
    struct Frame {
        double mass = 0;
        int32_t latest = -1;
    };
    struct Origin { int32_t parent, base; };
    // What comes of following a candidate's prefix.
    struct Branches {
        Four arc, moment;  // moment: each arc's probability times the frames that it takes
        Source onward;     // with `last` 0 if no frame counts
        float mass, negligible;
        bool reaches_end;
    };

    Lattice lattice;
    LatticeOptions options;
    Candidate* candidates;  // one for each root, and at most four for each node
    Frame* frames;          // frame_count() of them, which start empty
    int32_t* slots;         // SLOTS of them, which start as 0
    Origin* origins;        // by node
    Four* flows;
    int candidate_count, history_bits, furthest, last_node;
    double ended, heaviest_end;  // of the prefixes that last to the stretch's end

    // A child is always put at least a frame after its parent, which may be past the stretch's end.
    template <class Speller>
    static int frame_count(const Speller& speller) { return 2 * speller.frames() + 1; }
    template <class Speller>
    static int most_roots(const Speller& speller) { return 1 << 2 * speller.history(); }

    // Offers the roots. Each takes one of the first flows, and their number is returned.
    template <class Speller>
    int begin(const Speller& speller) {
        history_bits = 2 * (options.history ? options.history : speller.history());
        lattice.size = lattice.path_length = candidate_count = furthest = 0;
        ended = heaviest_end = 0, last_node = -1;
        int roots = 0;
        if (speller.frames() == 0) return roots;
        speller.roots([&](uint32_t bases, float entering, float worth) {
            if (!(entering * worth > 0)) return;
            flows[roots] = entering - Four{};
            offer(0, bases, entering * worth, {-1, 0, 1, roots++, entering * worth});
        });
        return roots;
    }

    // Probabilities are taken among what is left, so that a garbled part of a read does not starve what follows.
    double mass_left(int frame) const {
        double left = ended;
        for (int later = frame; later <= furthest; ++later) left += frames[later].mass;
        return left;
    }

    // Lists the frame's candidates that are likely enough, and returns their number.
    int list_likely(int frame, double left, int32_t* listed) const {
        int count = 0;
        for (int32_t at = frames[frame].latest; at >= 0; at = candidates[at].earlier)
            if (candidates[at].mass > options.least * left) listed[count++] = at;
        return count;
    }

    // The prefix's own flows begin at `used`, which then moves past those that count. `keep(at, flow)` stores each.
    template <class Speller, class Keep>
    Branches follow(const Speller& speller, int32_t candidate, int32_t node, double left, int64_t& used, Keep keep) const {
        const Candidate self = candidates[candidate];
        const Source from = self.source;
        const Four* const entering = flows;
        const int end = speller.frames(), base = self.bases & 3;
        const float mass = float(self.mass / left);
        const float negligible = smaller(COARSEST_FRAME, FINENESS * options.least / mass), scale = 1 / from.probability;

        Source onward{node, Lattice::NOWHERE, 0, used - from.first - 1, 0};
        auto walk = speller.walk(self.bases);
        Four arc{}, moment{};
        int t = from.first;
        for (; t + 1 < end; ++t) {
            const Four flow = walk.advance(t, t < from.last ? entering[from.origin + t][base] * scale : 0);
            const Four probability = flow * walk.worth(t + 1);
            keep(onward.origin + t + 1, flow);
            arc += probability, moment += probability * float(t + 1 - self.frame);
            const bool counts = largest(probability) > negligible;
            onward.first = smaller(counts ? t + 1 : Lattice::NOWHERE, onward.first), onward.last = counts ? t + 2 : onward.last;
            if (t + 1 >= from.last && !(walk.dwelling(t) > negligible)) break;
        }
        if (onward.last) used = onward.origin + onward.last;
        return {arc, moment, onward, mass, negligible, t + 1 >= end};
    }

    // Makes a candidate the next node, and offers its children.
    void add_node(int32_t candidate, const Branches& branches) {
        const int32_t node = candidates[candidate].node = lattice.size++;
        const Candidate self = candidates[candidate];
        const Four arc = branches.arc, later = branches.moment / arc + 0.5f;
        lattice.masses[node] = branches.mass;
        origins[node] = {self.source.parent, int32_t(self.bases & 3)};
        if (branches.reaches_end) end_at(node, self.mass * larger(1 - sum(arc), 0.0f));

        Source onward = branches.onward;
        float kept_arcs[4];
        for (int next = 0; next < 4; ++next) {
            onward.probability = arc[next];
            const bool kept = onward.last && arc[next] > branches.negligible && arc[next] < LARGEST;
            const int frame = kept ? self.frame + larger(1, int(later[next])) : 0;
            kept_arcs[next] = kept ? arc[next] : 0;
            lattice.nodes[node].next[next] = kept ? offer(frame, self.bases << 2 | next, self.mass * arc[next], onward) : Lattice::NOWHERE;
        }
        lattice.nodes[node].arc = four_at(kept_arcs);
    }

    // Once all nodes are there, turns the candidates that a node's arcs lead to into nodes.
    void resolve_arcs(int node) const {
        for (int32_t& next : lattice.nodes[node].next)
            if (next != Lattice::NOWHERE) next = candidates[next].node;
    }

    // Follows the heaviest arcs back from the end. The path has at most one stop in each frame.
    void trace_path() {
        const int last = last_node >= 0 ? last_node : lattice.size - 1;
        for (int node = last; node >= 0; node = origins[node].parent) ++lattice.path_length;
        for (int node = last, place = lattice.path_length; node >= 0; node = origins[node].parent)
            lattice.path[--place] = {node, origins[node].base};
    }

private:
    int32_t offer(int frame, uint32_t bases, double mass, const Source& source) {
        bases &= uint32_t((uint64_t(1) << history_bits) - 1);
        // Two candidates that share a slot are not merged with their like, which costs only time.
        int32_t& slot = slots[(bases + (uint64_t(frame) << history_bits)) % SLOTS];
        int32_t at = slot;
        if (at >= candidate_count || candidates[at].bases != bases || candidates[at].frame != frame) {
            slot = at = candidate_count++;
            candidates[at] = {0, 0, source, bases, frame, frames[frame].latest, Lattice::NOWHERE};
            frames[frame].latest = at;
            furthest = larger(furthest, frame);
        }
        Candidate& candidate = candidates[at];
        candidate.mass += mass, frames[frame].mass += mass;
        if (mass > candidate.heaviest) candidate.heaviest = mass, candidate.source = source;
        return at;
    }

    void end_at(int32_t node, double mass) {
        ended += mass;
        if (mass > heaviest_end) heaviest_end = mass, last_node = node;
    }
};

}  // namespace synde
