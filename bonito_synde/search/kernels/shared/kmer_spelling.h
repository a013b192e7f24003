// Spells out a stretch of k-mer scores for lattice.h, which says what a Speller is. kmer.h has the recurrence.
// The look-ahead is `after`, which knows no template.
#pragma once

#include "four.h"
#include "kmer.h"

namespace synde {

template <class Kind>
class KmerSpelling {
public:
    struct Walk {
        const KmerView<Kind>& view;
        int state, edges[4], children[4];  // as the read has them
        typename Kind::template Dwell<float> dwell{};

        Four advance(int t, float entering) {
            const float stay = view.stays(t)[state], *const moves = view.moves(t + 1);
            const float leaving = smaller(dwell.advance(entering, stay, stay, view.tables.durations), LARGEST);
            return leaving * Four{moves[edges[0]], moves[edges[1]], moves[edges[2]], moves[edges[3]]};
        }
        Four worth(int t) const {
            const float* const after = view.afters(t);
            return Four{after[children[0]], after[children[1]], after[children[2]], after[children[3]]};
        }
        float dwelling(int t) const { return dwell.worth(view.stays(t + 1)[state], view.afters(t + 1)[state]); }
    };

    explicit KmerSpelling(const KmerView<Kind>& view) : view_(view) {}

    int frames() const { return view_.stretch.frames(); }
    int history() const { return view_.tables.k; }

    template <class Add>
    void roots(Add add) const {
        for (int state = 0; state < view_.tables.states(); ++state) {
            // A CRF's path that stays in the first frame goes on like one that moves there.
            const float staying = Kind::LAG ? view_.before(0, state) * view_.stay(0, state) : 0;
            add(state, view_.entering(0, state) + staying, view_.after(0, state));
        }
    }

    Walk walk(uint32_t bases) const {
        const int mask = view_.tables.states() - 1, state = bases & mask;
        Walk walk{view_, view_.state_in_read(state), {}, {}};
        for (int base = 0; base < 4; ++base) {
            walk.edges[base] = view_.edge_in_read(state << 2 | base);
            walk.children[base] = view_.stretch.reverse ? walk.edges[base] >> 2 : walk.edges[base] & mask;
        }
        return walk;
    }

private:
    KmerView<Kind> view_;
};

}  // namespace synde
