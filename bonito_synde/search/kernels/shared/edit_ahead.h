// The look-ahead with errors of synthesis: one backward pass of a template over a lattice of molecules.
//
// Synthesis takes a strand's bases in turn. It loses one with probability `deletion`, or `run` if it lost the one
// before. Otherwise it makes the base, or with probability `substitution` one of the other three, and after that adds
// a random base with probability `insertion`. Primers and markers fare like the rest.
//
// A cell has the probability that the template goes on from a node with position i, for three pasts:
//
//     made[i][n]  = (1 - insertion) * ready[i][n] + insertion * sum over c of arc[n][c] * ready[i][next[n][c]]
//     ready[i][n] = (1 - deletion) * shown + deletion * gone          nothing more can be added before position i
//     lost[i][n]  = (1 - run) * shown + run * gone                    position i - 1 was lost
//     shown = sum over allowed bases b, and over c, of P(c is made for b) * arc[n][c] * made[i+1][next[n][c]]
//     gone  = sum over allowed bases b of lost[i+1][n] / 4
//
// Units: a network gives a molecule's probability as against all others, and each further base makes that four times
// smaller by chance alone. So a lost base counts 1/4, and an added one 4, which cancels the 1/4 of its being that base.
// Each row is computed from the next one scaled to a largest value of 1.
// Layout: a row for each position, over the nodes near that position's place on the lattice's likeliest path.
//
// The work is done by a Team, which is one thread on the CPU and a block on the GPU. All its members make each call,
// each on an EditAhead of its own that points to the same memory.
//
//     int member(), int size()
//     void meet()                      what any member wrote before it, all see after it
//     sum(value), largest(value)       over the members, who also meet
#pragma once

#include "lattice.h"

namespace synde {

struct EditRates {
    float substitution, deletion, run, insertion;

    // For each base of the molecule, the sum over some bases of the strand of the probability that it is made for them.
    Four made_for(uint64_t bases) const {
        const Four among = ones_for(bases);
        return among * (1 - substitution) + (sum(among) - among) * (substitution / 3);
    }
};

struct EditCell {
    float made, ready, lost;
};

// The cells of one position. Every node outside [first, first + count) has the zero cell that follows them.
struct EditRow {
    const EditCell* cells = nullptr;
    uint32_t first = 0, count = 0;
    float scale = 1;  // one over the largest value
    double log_unit = 0;

    const EditCell& operator[](int32_t node) const { return cells[smaller(count, uint32_t(node) - first)]; }

    // For each arc of a node, its probability times one value of the cell that it leads to.
    Four onward(const Lattice::Node& node, float EditCell::*value) const {
        const EditRow& row = *this;
        return node.arc * Four{row[node.next[0]].*value, row[node.next[1]].*value, row[node.next[2]].*value, row[node.next[3]].*value};
    }
};

// The room in which a template is aligned to the likeliest path, whose stops are the columns.
struct PathAlignment {
    uint8_t* moves;   // (length + 1) x columns
    int16_t* scores;  // score_count() of them
    int* places;      // for each position, and the end, how many bases of the path come before it

    static int score_count(int columns) { return 3 * columns + 4; }
};

// A template's look-ahead over a lattice, wherever it is stored. It is made by align(), lay_out_rows() and run_backward().
struct EditAhead {
    static constexpr int KEPT_BASES = 4;

    Strand strand;
    LookaheadOptions options;
    EditRates rates;
    Lattice lattice;
    EditRow* rows;  // one for each position, and one for the end
    double log_mass = -INFINITY;
    double entropy = 0;  // of the payload's molecule, in nats: how much doubt the network has before the checks
    int widest_row = 0;  // in nodes

    // The weight of a strand that begins with a position, or that ends just before one. See LookaheadOptions.
    double start_weight(int at) const { return options.weight(at, strand.front - KEPT_BASES); }
    double end_weight(int at) const { return options.weight(strand.length - at, strand.rear - KEPT_BASES); }

    // Fills room.places by a plain alignment, whose scores are about the nats that a poor read has for and against each column.
    template <class Team>
    void align(Team team, PathAlignment room) const {
        constexpr int16_t MATCH = 2, MISMATCH = -4, GAP = -6, PRIMER_LOSS = -14, NEVER = -(1 << 14);
        const int length = strand.length, columns = lattice.path_length;
        int16_t *const bits = room.scores, *before = bits + columns + 2, *now = before + columns + 2;
        for (int column = team.member(); column < columns; column += team.size())
            bits[column] = int16_t(1 << lattice.path[column].base), before[column] = 0;
        if (team.member() == 0) before[-2] = before[-1] = now[-2] = now[-1] = NEVER;
        team.meet();
        // The path's first base is its root's, which no arc spells. An added base has no move of its own: it is
        // taken together with the base after it, so that a row depends only on the row before.
        enum : uint8_t { SHOWN, MISSING, AFTER_ADDED, BEGUN };
        int best = 2 * NEVER + PRIMER_LOSS, best_at = 0, best_column = 0;
        for (int at = 1; at <= length; ++at) {
            const int16_t allowed = int16_t(strand[at - 1].allowed), match = allowed == 15 ? 0 : MATCH;
            const int16_t begun = at < strand.front && start_weight(at) > 0 ? PRIMER_LOSS : NEVER;
            uint8_t* __restrict const move = room.moves + int64_t(at) * columns;
            const int16_t* const from = before;
            int16_t* const to = now;
            for (int column = team.member(); column < columns; column += team.size()) {
                const int16_t gain = bits[column] & allowed ? match : MISMATCH;
                const int16_t shown = from[column - 1] + gain, missing = from[column] + GAP, added = from[column - 2] + gain + GAP;
                const int16_t top = to[column] = larger(larger(shown, missing), larger(added, begun));
                move[column] = top == shown ? SHOWN : top == missing ? MISSING : top == added ? AFTER_ADDED : BEGUN;
            }
            team.meet();
            if (end_weight(at) > 0) {
                int16_t mine = NEVER;
                for (int column = team.member(); column < columns; column += team.size()) mine = larger(mine, to[column]);
                const int top = team.largest(int(mine)), score = top + (at < length ? PRIMER_LOSS : 0);
                if (score > best) {
                    best = score, best_at = at;
                    for (best_column = 0; to[best_column] != top;) ++best_column;
                }
            }
            now = before, before = to;
        }
        if (team.member() == 0) {
            int* const places = room.places;
            for (int at = best_at; at <= length; ++at) places[at] = best_column + at - best_at;
            bool inside = true;
            for (int at = best_at; at > 0; --at) {
                const uint8_t move = inside && places[at] >= 0 ? room.moves[int64_t(at) * columns + places[at]] : uint8_t(BEGUN);
                inside = move != BEGUN;
                places[at - 1] = places[at] - (move == MISSING ? 0 : move == AFTER_ADDED ? 2 : 1);
            }
        }
        team.meet();
    }

    // `reach` is how many bases a position may stand from its place. Returns the number of cells.
    template <class Team>
    int64_t lay_out_rows(Team team, const int* places, int reach) {
        int64_t cells = 0;
        int widest = 0;
        for (int at = team.member(); at <= strand.length; at += team.size()) {
            const int first = lattice.node_at(places[at] - reach), count = lattice.node_at(places[at] + reach + 1) - first;
            rows[at] = {nullptr, uint32_t(first), uint32_t(count), 1, 0};
            cells += count + 1, widest = larger(widest, count);
        }
        const int first = lattice.node_at(places[strand.front]), last = lattice.node_at(places[strand.payload_end()]);
        entropy = team.sum(lattice.entropy(first + team.member(), last, team.size()));
        widest_row = team.largest(widest);
        return team.sum(cells);
    }

    template <class Team>
    void run_backward(Team team, EditCell* cells) {
        double log_total = -INFINITY;
        EditRow next;
        for (int at = strand.length; at >= 0; --at) {
            EditRow here = rows[at];
            here.cells = cells;
            if (team.member() == 0) cells[here.count] = {};
            if (at == strand.length) {
                for (uint32_t cell = team.member(); cell < here.count; cell += team.size()) cells[cell] = {1, 1, 1};
                team.meet();
            } else {
                here.log_unit = next.log_unit - ::log(double(next.scale));
                const float peak = fill_row(team, at, here, next, cells);
                if (!(peak < INFINITY)) return;
                here.scale = peak > 1e-30f ? 1 / peak : 1;
            }
            if (team.member() == 0) rows[at] = here;
            if (at < strand.length && start_weight(at) > 0) {
                double total = 0;
                for (uint32_t cell = team.member(); cell < here.count; cell += team.size())
                    total += lattice.masses[here.first + cell] * cells[cell].ready;
                total = team.sum(total);
                if (total > 0) log_total = log_add(log_total, ::log(total * start_weight(at)) + here.log_unit);
            }
            next = here, cells += here.count + 1;
        }
        log_mass = log_total;
    }

private:
    // Returns the row's largest value.
    template <class Team>
    float fill_row(Team team, int at, const EditRow here, const EditRow next, EditCell* cells) const {
        // Locals, since the compiler must assume that a store to a cell changes any member.
        const EditRates rate = rates;
        const Lattice::Node* const nodes = lattice.nodes + here.first;
        const Four made = rate.made_for(strand[at].allowed) * next.scale;
        const float missing = count_bits(strand[at].allowed) * next.scale / 4;
        const float ending = end_weight(at) > 0 ? float(smaller(double(LARGEST), end_weight(at) * ::exp(-here.log_unit))) : 0;
        for (uint32_t cell = team.member(); cell < here.count; cell += team.size()) {
            const float shown = sum(made * next.onward(nodes[cell], &EditCell::made)), gone = missing * next[here.first + cell].lost;
            cells[cell].ready = shown + rate.deletion * (gone - shown);
            cells[cell].lost = shown + rate.run * (gone - shown);
        }
        team.meet();
        float peak = 0;
        for (uint32_t cell = team.member(); cell < here.count; cell += team.size()) {
            const float added = sum(here.onward(nodes[cell], &EditCell::ready));
            cells[cell].made = cells[cell].ready + rate.insertion * (added - cells[cell].ready) + ending;
            peak = larger(cells[cell].made + cells[cell].lost, peak);
        }
        return team.largest(peak);
    }
};

}  // namespace synde
