// The look-ahead and the beam's step for k-mer scores on the GPU. ../shared/kmer_ahead.h says what they hold, and
// ../kmer_lookahead.h does the same on the CPU.
//
// In a chain of known positions each has a thread, and they walk the frames together. In an open row the states lie
// across the threads.
#pragma once

#include "../shared/kmer_ahead.h"
#include "beam.cuh"
#include "kmer_scores.cuh"

namespace synde {

// Walks the known positions [from, to) from frame last - 1 down to `first`. `beyond(t)` is the weight of leaving the
// last of them in frame t. Each thread's `visit(t, M, leaving)` sees its own position's M, and the weight of leaving it.
template <class Kind, class Beyond, class Visit>
inline void walk_backward(const KmerAhead<Kind>& site, int from, int to, int first, int last, Beyond beyond, Visit visit) {
    __shared__ double values[2][MAX_PRIMER_BASES];
    const int mine = thread_number(), count = to - from;
    KnownPosition<Kind> position = site.walking_backward(from + smaller(mine, count - 1));
    double leaving = mine == count - 1 ? beyond(last) : 0;
    for (int t = last - 1; t >= first; --t) {
        if (mine < count) values[t & 1][mine] = position.backward(site.view, t, leaving, t >= site.view.stretch.first_end());
        __syncthreads();
        if (mine >= count) continue;
        leaving = mine + 1 < count ? values[t & 1][mine + 1] * site.view.moves(t)[position.edge] : beyond(t);
        visit(t, values[t & 1][mine], leaving, position.state);
    }
    __syncthreads();
}

template <class Kind>
inline bool fill_rear_row(const KmerAhead<Kind>& site, double* ahead, double* entries) {
    constexpr int STRIDE = KmerAhead<Kind>::KNOWN_STRIDE;
    const int at = site.first_known_rear(), frames = site.frames(), first = site.rear_first(), state = site.bases_ending(at, site.k());
    walk_backward(site, at, site.strand.length, first, frames, [](int) { return 0.0; }, [&](int t, double value, double, int) {
        if (thread_number() == 0) ahead[t] = value;
    });
    double total = 0;
    for (int t = thread_number(); t < frames; t += thread_count()) total += entries[t] = t < first ? 0 : ahead[t] * site.view.entering(t, state);
    total = over_block(total, Sum{});
    if (!(total > 1e-300 && total < INFINITY)) return false;
    int low = frames - 1, high = first + 1;
    for (int t = first + thread_number(); t < frames; t += thread_count()) {
        if (!(entries[t] < total * site.options.band)) low = smaller(low, t), high = larger(high, t + 1);
        for (int slot = 0; slot < STRIDE; ++slot)
            site.known_cells[t * STRIDE + slot] = slot % 4 == state % 4 ? float(smaller(ahead[t] / total, double(LARGEST))) : 0;
    }
    low = over_block(low, Smallest{}), high = over_block(high, Largest{});
    if (thread_number() == 0) site.rows[at] = {0, STRIDE, ::log(total), low, larger(high, low + 1), 0, 1};
    __syncthreads();
    return true;
}

// `used` counts the cells so far, and may come to exceed the capacity. `scale` is the next row's, and becomes this one's.
template <class Kind>
inline bool fill_exact_row(const KmerAhead<Kind>& site, int at, float* worths, int64_t capacity, int64_t& used, float& scale) {
    const KmerRow next = site.rows[at + 1];
    const int states = site.view.tables.states(), last = next.last - 1, allowed = int(site.strand[at].allowed);
    if (last <= 0) return false;
    const int64_t origin = used + int64_t(last - 1) * states;
    float peak = 0, worth = 0;
    int t = last - 1;
    for (; t >= 0 && (t + 1 >= next.first || worth > peak * site.options.band); --t) {
        if ((used += states) > capacity) return false;
        float* const here = site.cells + (origin - int64_t(t) * states);
        worth = 0;
        for (int state = thread_number(); state < states; state += thread_count()) {
            typename Kind::template Dwell<float> dwell{t + 1 < last ? here[state - states] : 0};
            const float stay = site.view.stay(t + 1, state);
            const float value = dwell.advance(site.onward(at, t + 1, state) * scale, stay, stay, site.view.tables.durations);
            here[state] = allowed >> state % 4 & 1 ? smaller(value, LARGEST) : 0;
            worth += here[state] * site.view.before(t + 1, state);
        }
        worth = over_block(worth, Sum{});
        peak = larger(peak, worth);
        if (thread_number() == 0) worths[t] = worth;
    }
    if (!(peak > 1e-30f && peak < INFINITY)) return false;
    if (thread_number() == 0) {
        KmerRow row{origin, -states, next.log_unit - ::log(double(scale)), t + 1, last, states - 1, scale};
        while (!(worths[row.first] >= peak * site.options.band)) ++row.first;
        while (!(worths[row.last - 1] >= peak * site.options.band)) --row.last;
        site.rows[at] = row;
    }
    scale = 1 / peak;
    __syncthreads();
    return true;
}

// Backwards to learn where the strand starts, then forwards for the beam's first hypothesis. Thread 0 sets the results.
template <class Kind>
inline void fit_front(KmerAhead<Kind>& site, const double* entries) {
    __shared__ double leaves[2][MAX_PRIMER_BASES];
    const KmerView<Kind>& view = site.view;
    const int from = site.k() - 1, front = site.strand.front, count = front - from, mine = thread_number(), last = site.front_last();
    const int state = site.bases_ending(front - 1, site.k());
    const double weight = mine < count ? site.start_weight(from + mine) : 0;
    Likeliest starts;
    const auto beyond = [&](int t) { return site.has_payload() && t < last ? double(site.onward(front - 1, t, state)) : 0.0; };
    walk_backward(site, from, front, 0, last, beyond, [&](int t, double, double leaving, int state_in_read) {
        if (weight > 0) starts.add(t, weight * view.befores(t)[state_in_read] * leaving);
    });
    const double total = over_block(starts.total, Sum{});
    if (!(total > 1e-300 && total < INFINITY)) return;
    const int best = over_block(starts.total == over_block(starts.total, Largest{}) ? mine : count - 1, Smallest{});
    const int start = over_block(mine == best ? starts.frame : 0, Sum{});
    if (!site.has_payload()) {
        if (mine == 0) site.log_mass = ::log(total), site.set_span(start, site.frames() - 1, 0);
        return;
    }

    Likeliest entry;
    entry.frame = start;
    for (int t = start + mine; t < site.frames(); t += thread_count())
        if (entries[t] > 0) entry.add(t, entries[t] * site.length_fit(t, start, from + best));
    const int entered = over_block(entry.top == over_block(entry.top, Largest{}) ? entry.frame : site.frames() - 1, Smallest{});

    KnownPosition<Kind> position = site.walking_forward(from + smaller(mine, count - 1));
    double leave = position.weight * view.befores(0)[position.state];
    for (int t = 0; t < last; ++t) {
        if (mine < count) leaves[t & 1][mine] = leave;
        if (mine == count - 1) site.primer[t] = leave / total;
        __syncthreads();
        if (mine < count) leave = position.forward(view, t, mine ? leaves[t & 1][mine - 1] : 0);
    }
    if (mine == 0) site.log_mass = ::log(total) + site.rows[front].log_unit, site.set_span(start, entered, site.strand.rear - site.k());
}

// A block for each site, with at least as many threads as a primer has bases.
template <class Kind>
inline void look_ahead_kmers(SiteJob* jobs) {
    SiteJob& job = jobs[blockIdx.x];
    const Stretch stretch{int(job.first), int(job.last), int(job.end_frames), int(job.reverse)};
    const int frames = stretch.frames();
    Carver carver{job.workspace, 0};
    KmerAhead<Kind>& site = *carver.take<KmerAhead<Kind>>(1);
    KmerRow* const rows = carver.take<KmerRow>(job.length);
    double *const primer = carver.take<double>(frames), *const ahead = carver.take<double>(frames), *const entries = carver.take<double>(frames);
    float *const worths = carver.take<float>(frames), *const known_cells = carver.take<float>(frames * KmerAhead<Kind>::KNOWN_STRIDE);
    float* const cells = carver.take<float>(0);
    const int64_t capacity = (job.bytes - carver.used) / 4;
    if (carver.used > job.bytes && thread_number() == 0) job.needed = 2 * carver.used;
    if (carver.used > job.bytes || frames == 0) return;
    if (thread_number() == 0) {
        site.strand = {job.positions, int(job.length), int(job.front), int(job.rear)};
        site.view = {tables_of<Kind>(job.read), stretch}, site.options = {job.primer_loss, float(job.band)};
        site.rows = rows, site.cells = cells, site.known_cells = known_cells, site.primer = primer, site.log_mass = -INFINITY;
    }
    __syncthreads();

    if (site.has_payload()) {
        if (!fill_rear_row(site, ahead, entries)) return;
        if constexpr (Kind::EXACT_LOOKAHEAD) {
            int64_t used = 0;
            float scale = 1;
            for (int at = site.first_known_rear() - 1; at >= site.strand.front; --at) {
                if (fill_exact_row(site, at, worths, capacity, used, scale)) continue;
                if (used > capacity && thread_number() == 0) job.needed = 2 * job.bytes;
                return;
            }
        } else {
            for (int at = site.strand.front + thread_number(); at < site.first_known_rear(); at += thread_count()) site.set_inexact_row(at);
            __syncthreads();
        }
    }
    fit_front(site, entries);
    if (thread_number() == 0 && site.log_mass > -INFINITY)
        job.log_mass = site.log_mass, job.widest_band = site.widest_band(), job.start = site.span.start, job.end = site.span.end;
}

template <class Kind>
struct KmerThreadStep {
    typedef KmerAhead<Kind> Site;
    typedef float Item;

    static int end(const Site& site) { return site.beam_end(); }
    static Span span(const Site& site, const uint8_t*) { return site.span; }

    static Window begin(const Site& site, Vector<float> to, float* shares) {
        const int position = site.strand.front - 1, state = site.bases_ending(position, site.k());
        const int first = site.rows[position + 1].first, last = larger(first, site.front_last());
        for (int t = first + thread_number(); t < last; t += thread_count()) {
            const float leave = to[t - first] = float(smaller(site.primer[t], double(LARGEST)));
            SYNDE_UNROLL
            for (int base = 0; base < 4; ++base) shares[base] += leave * site.onward(position, t, state, base);
        }
        return {first, last, first, state};
    }

    static Window extend(const Site& site, int position, Window parent, Vector<float> from, int base, float share, float negligible,
                         Vector<float> to, float* shares) {
        const KmerRow row = site.rows[position];
        const int edge = parent.state << 2 | base, state = edge & row.mask, end = smaller(row.last, site.rows[position + 1].last - 1);
        const float scale = smaller(row.gain / share, LARGEST);
        Window window{site.frames(), 0, parent.first + 1, state};
        typename Kind::template Dwell<float> dwell;
        float sums[4] = {0, 0, 0, 0};
        for (int t = parent.first; t < end; ++t) {
            const float stay = site.view.stay(t, state);
            const bool alive = dwell.worth(stay, site.ahead(row, t, state)) > negligible * row.gain;
            if (t >= parent.last && !alive) break;
            const float entering = t < parent.last ? smaller(from[t - parent.origin] * scale * site.view.move(t, edge), LARGEST) : 0;
            const float leave = smaller(dwell.advance(entering, stay, alive ? stay : 0, site.view.tables.durations), LARGEST);
            float onward[4];
            SYNDE_UNROLL
            for (int next = 0; next < 4; ++next) onward[next] = site.onward(position, t + 1, state, next);
            const bool counts = leave * ((onward[0] + onward[1]) + (onward[2] + onward[3])) > negligible;
            to[t - parent.first] = counts ? leave : 0;
            if (!counts) continue;
            SYNDE_UNROLL
            for (int next = 0; next < 4; ++next) sums[next] += leave * onward[next];
            window.first = smaller(window.first, t + 1), window.last = t + 2;
        }
        SYNDE_UNROLL
        for (int next = 0; next < 4; ++next) shares[next] = sums[next];
        return window;
    }
};

}  // namespace synde
