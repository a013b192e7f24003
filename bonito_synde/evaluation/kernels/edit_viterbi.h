// Decoding after basecalling: the codeword at the least edit distance from the called bases.
//
// Viterbi over (position, state, called bases used), where the last stays within DRIFT of the straight line from start
// to end. The score is minus the distance. Layout: position x state x drift.
#pragma once

#include <algorithm>
#include <array>

#include "states.h"

namespace synde {

inline Ranking edit_viterbi(const std::vector<Level>& levels, const std::vector<uint8_t>& called) {
    constexpr int DRIFT = 10, BAND = 2 * DRIFT + 1, FAR = 1 << 20;
    struct Cell {
        int distance = FAR;
        int8_t edge = 0, drift = 0;  // where it came from
    };
    using Band = std::array<Cell, BAND>;
    const int length = int(levels.size()), count = int(called.size());
    const auto first_used = [&](int done) { return int(int64_t(done) * count / length) - DRIFT; };

    std::vector<std::vector<Band>> cells(length + 1);
    cells[0].resize(1);
    for (int used = 0; used <= std::min(DRIFT, count); ++used) cells[0][0][DRIFT + used].distance = used;
    Ranking ranking;
    for (int at = 0; at < length; ++at) {
        cells[at + 1].resize(levels[at].size());
        const int first = first_used(at + 1), shift = first - first_used(at);
        for (size_t state = 0; state < levels[at].size(); ++state) {
            Band& band = cells[at + 1][state];
            const std::vector<Edge>& edges = levels[at][state];
            ranking.extensions += BAND * edges.size();
            for (int drift = std::max(0, -first); drift < BAND && first + drift <= count; ++drift) {
                Cell& cell = band[drift];
                for (int edge = 0; edge < int(edges.size()); ++edge) {
                    const auto offer = [&](int source, int cost) {
                        if (source < 0 || source >= BAND) return;
                        const int distance = cells[at][edges[edge].from][source].distance + cost;
                        if (distance < cell.distance) cell = {distance, int8_t(edge), int8_t(source)};
                    };
                    if (first + drift > 0) offer(drift + shift - 1, called[first + drift - 1] != edges[edge].base);
                    offer(drift + shift, 1);  // the base was not called
                }
                if (drift > 0 && band[drift - 1].distance + 1 < cell.distance) cell = band[drift - 1], ++cell.distance;
            }
        }
    }

    if (cells[length][0][DRIFT].distance >= FAR) return ranking;
    Candidate& best = ranking.candidates.emplace_back(Candidate{std::vector<uint8_t>(length), -1.0 * cells[length][0][DRIFT].distance});
    for (int at = length - 1, state = 0, drift = DRIFT; at >= 0; --at) {
        const Cell& cell = cells[at + 1][state][drift];
        const Edge edge = levels[at][state][cell.edge];
        best.payload[at] = edge.base, state = edge.from, drift = cell.drift;
    }
    return ranking;
}

}  // namespace synde
