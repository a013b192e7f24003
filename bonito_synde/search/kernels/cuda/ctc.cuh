// CTC scores on the GPU. ../shared/ctc.h has the recurrences.
//
// In the look-ahead a row's frames lie across a warp. Both of its recurrences are linear in time, so 32 frames take
// five steps of shuffles.
#pragma once

#include "../shared/ctc.h"
#include "beam.cuh"
#include "scan.cuh"

namespace synde {

// Frames across the threads of a block.
inline void load_ctc(ReadJob* jobs) {
    const ReadJob read = jobs[blockIdx.x];
    for (int64_t at = thread_number(); at < 5 * read.frames; at += thread_count())
        read.cells[at] = weight_of(log_at(read, at / 5, at % 5), LEAST_LOG, 1);
    __syncthreads();
    const CtcFrame* const y = (const CtcFrame*)read.cells;
    int faults = 0;
    for (int t = thread_number(); t < read.frames; t += thread_count()) {
        float total = y[t].blank, begun = 0;
        for (int base = 0; base < 4; ++base) total += y[t].base[base], begun += y[t].base[base] * (1 - (t ? y[t - 1].base[base] : 0));
        faults += !(::fabsf(total - 1) < 0.1f);
        read.bases_before[t + 1] = larger(0.0f, begun);
    }
    faults = over_block(faults, Sum{});
    if (thread_number() == 0) jobs[blockIdx.x].fault = faults;
    accumulate_bases(read.bases_before, int(read.frames));
}

struct CtcSlot {
    static constexpr int PEAK_REACH_FRAMES = CTC_PEAK_REACH_FRAMES;
    static int count(const ReadJob&, int length) { return length; }

    CtcSlot(const ReadJob& read, const uint8_t* bases, int position)
        : y((const CtcFrame*)read.cells), base(bases[position]), starts(position == 0), repeats(position && bases[position - 1] == base) {}

    Handed advance(int t, Handed before) {
        const float start = t ? larger(SCAN_UNIT - SCAN_UNIT * y[t - 1].base[base], 0.0f) : SCAN_UNIT;
        const float entering = starts ? start : repeats ? before.blank : before.all, shown = y[t].base[base];
        const float blank = prefix.advance(entering, shown, y[t].blank);
        ended = shown * entering;
        return {prefix.all, blank};
    }

    const CtcFrame* y;
    int base;
    bool starts, repeats;
    CtcPrefix<float> prefix;
    float ended = 0;
};

struct CtcSite : CtcAhead {
    struct Plain { double emit, blank; };
    const Plain* primer;  // the front primer's vectors, unscaled, in the frames of its last row
};

struct alignas(16) FourBases {
    float of[4];

    float largest() const { return larger(larger(of[0], of[1]), larger(of[2], of[3])); }
};

// Computes one row from here.last downwards, as ../ctc_lookahead.h does. Sets here.first and here.peak.
inline void fill_ctc_row(const CtcSite& site, int allowed, const FourBases* after, int first, int last, float scale, float ends_here,
                         CtcRow& here, FourBases* shown) {
    const int first_end = site.stretch.first_end(), fed_until = larger(0, ends_here ? smaller(first - 1, first_end) : first - 1);
    float carried_k = 0, carried_n[4] = {0, 0, 0, 0}, peak = 0, fed_peak = 0;
    here.first = 0;
    for (int top = here.last - 1; top >= 0; top -= WARP) {
        const int t = top - lane_number();
        const CtcFrame y = t >= 0 ? site.frames[t] : CtcFrame{};
        const bool fed = t >= 0 && t + 1 >= first && t + 1 < last;
        CtcCell cell;
        FourBases value;
        SYNDE_UNROLL
        for (int base = 0; base < 4; ++base) cell.next[base] = fed ? after[t + 1].of[base] * scale : 0;
        cell.soon = (cell.next[0] + cell.next[1]) + (cell.next[2] + cell.next[3]);
        cell.later = 0;
        float k_after, n_after;
        recur_over_warp(y.blank, y.blank * cell.soon, carried_k, k_after);
        SYNDE_UNROLL
        for (int base = 0; base < 4; ++base) {
            const float shows = allowed >> base & 1 ? y.base[base] : 0;
            const float others = cell.next[base ^ 1] + (cell.next[base ^ 2] + cell.next[base ^ 3]);
            value.of[base] = recur_over_warp(shows, shows * (k_after + others), carried_n[base], n_after);
            value.of[base] += t >= first_end ? shows * ends_here : 0;
            cell.later = larger(cell.later, n_after + k_after);
        }
        fed_peak = larger(fed_peak, over_warp(t >= fed_until ? value.largest() : 0, Largest{}));
        const bool spent = t < 0 || (t < fed_until && !(cell.later > fed_peak * site.options.band));
        const unsigned stops = __ballot_sync(WHOLE_WARP, spent);
        const int lanes = stops ? __ffs(stops) - 1 : WARP;
        if (lane_number() < lanes) site.cells[here.origin - t] = cell, shown[t] = value, peak = larger(peak, value.largest());
        if (stops) {
            here.first = top - lanes + 1;
            break;
        }
    }
    here.peak = over_warp(peak, Largest{});
}

inline void add_ctc_starts(CtcSite& site, int at, const FourBases* shown, int first, int last, double log_unit) {
    const int base = site.strand[at].first_base();
    float total = 0, top = -1;
    int top_frame = first;
    for (int t = first + lane_number(); t < last; t += WARP) {
        const float value = shown[t].of[base] * site.fresh(t, base);
        total += value;
        if (value > top) top = value, top_frame = t;
    }
    const bool is_top = top == over_warp(top, Largest{});
    top_frame = over_warp(is_top ? top_frame : last - 1, Smallest{});
    site.add_starts(at, over_warp(total, Sum{}), top_frame, log_unit);
}

inline const CtcSite::Plain* run_front_primer(const CtcSite& site, CtcSite::Plain* now, CtcSite::Plain* before) {
    CtcRow previous;
    for (int at = 0; at < site.strand.front; ++at) {
        CtcSite::Plain* const spare = now;
        now = before, before = spare;
        const CtcRow row = site.rows[at];
        const int base = site.strand[at].first_base();
        const double differs = at > 0 && base != site.strand[at - 1].first_base(), start = site.start_weight(at);
        double carried_emit = 0, carried_blank = 0, emit_before, blank_before;
        for (int t = row.first + lane_number(); t - lane_number() < row.last; t += WARP) {
            const bool inside = t < row.last;
            const double shows = inside ? site.frames[t].base[base] : 0, waits = inside ? site.frames[t].blank : 0;
            double enter = inside ? start * site.fresh(t, base) : 0;
            if (t > previous.first && t <= previous.last) enter += before[t - 1].blank + differs * before[t - 1].emit;
            const double emit = recur_over_warp(shows, shows * enter, carried_emit, emit_before);
            const double blank = recur_over_warp(waits, waits * emit_before, carried_blank, blank_before);
            if (inside) now[t] = {emit, blank};
        }
        previous = row;
        __syncthreads();
    }
    return now;
}

// A block of one warp for each site.
inline void look_ahead_ctc(SiteJob* jobs) {
    SiteJob& job = jobs[blockIdx.x];
    CtcSite site;
    site.strand = {job.positions, int(job.length), int(job.front), int(job.rear)};
    site.stretch = {int(job.first), int(job.last), int(job.end_frames), int(job.reverse)};
    site.options = {job.primer_loss, float(job.band)};
    site.clear();
    const int frames = site.stretch.frames();
    Carver carver{job.workspace, 0};
    CtcSite* const kept = carver.take<CtcSite>(1);
    site.frames = carver.take<CtcFrame>(frames + 1), site.rows = carver.take<CtcRow>(job.length);
    FourBases *shown = carver.take<FourBases>(frames + 1), *after = carver.take<FourBases>(frames + 1);
    CtcSite::Plain* const plain = carver.take<CtcSite::Plain>(2 * frames);
    site.cells = carver.take<CtcCell>(0);
    const auto fits = [&](int64_t cells) {
        const int64_t bytes = carver.used + cells * int64_t(sizeof(CtcCell));
        if (bytes > job.bytes && thread_number() == 0) job.needed = 2 * bytes;
        return bytes <= job.bytes;
    };
    if (!fits(0)) return;
    for (int t = lane_number(); t < frames; t += WARP) {
        const CtcFrame frame = ((const CtcFrame*)job.read.cells)[site.stretch.frame_in_read(t)];
        site.frames[t] = site.stretch.reverse ? frame.complement() : frame;
    }
    __syncthreads();

    int first = frames, last = frames;  // the band of `after`
    double log_unit = 0;
    float scale = 1;
    int64_t used = 0;
    for (int at = site.strand.length - 1; at >= 0; --at) {
        const float ends_here = site.end_weight(at, log_unit);
        CtcRow here;
        here.last = ends_here ? frames : last - 1;
        if (here.last > 0) {
            if (!fits(used + here.last)) return;
            here.origin = used + here.last - 1;
            fill_ctc_row(site, int(site.strand[at].allowed), after, first, last, scale, ends_here, here, shown);
        }
        __syncthreads();
        if (!(here.peak > 1e-30f && here.peak < INFINITY)) {
            for (int rest = lane_number(); rest <= at; rest += WARP) site.rows[rest] = CtcRow{};
            break;
        }
        here.log_unit = log_unit;
        used += here.last - here.first;
        if (lane_number() == 0) site.rows[at] = here;

        first = here.last - 1, last = here.first + 1;
        for (int t = here.first + lane_number(); t < here.last; t += WARP)
            if (!(shown[t].largest() < here.peak * site.options.band)) first = smaller(first, t), last = larger(last, t + 1);
        first = over_warp(first, Smallest{}), last = over_warp(last, Largest{});
        if (at < site.strand.front && site.start_weight(at) > 0) add_ctc_starts(site, at, shown, first, last, log_unit);
        scale = 1 / here.peak;
        log_unit += ::log(double(here.peak));
        FourBases* const spare = shown;
        shown = after, after = spare;
    }
    __syncthreads();
    if (!(site.log_mass > -INFINITY)) return;
    site.primer = run_front_primer(site, plain, plain + frames);
    if (lane_number() != 0) return;
    const Span span = site.span(nullptr);
    *kept = site;
    job.log_mass = site.log_mass, job.widest_band = site.widest_band(), job.start = span.start, job.end = span.end;
}

struct CtcThreadStep {
    typedef CtcSite Site;
    struct alignas(8) Item { float all, blank; };

    static int end(const Site& site) { return site.strand.payload_end(); }
    static Span span(const Site& site, const uint8_t* bases) { return site.span(bases); }

    static Window begin(const Site& site, Vector<Item> to, float* shares) {
        const int position = site.strand.front - 1, base = site.strand[position].first_base();
        const CtcRow row = site.rows[position];
        const double unit = ::exp(row.log_unit - site.log_mass);
        for (int t = row.first + thread_number(); t < row.last; t += thread_count()) {
            const float all = float(smaller((site.primer[t].emit + site.primer[t].blank) * unit, double(LARGEST)));
            const float blank = float(smaller(site.primer[t].blank * unit, double(LARGEST)));
            to[t - row.first] = {all, blank};
            SYNDE_UNROLL
            for (int next = 0; next < 4; ++next) shares[next] += (next == base ? blank : all) * site.cell(row, t).next[next];
        }
        return {row.first, row.last, row.first, base};
    }

    static Window extend(const Site& site, int position, Window parent, Vector<Item> from, int base, float share, float negligible,
                         Vector<Item> to, float* shares) {
        const CtcRow row = site.rows[position];
        const int first = larger(parent.first + 1, row.first), last = smaller(parent.last + 1, row.last);
        const float scale = smaller(1 / (share * row.peak), LARGEST);
        Window window{row.last, 0, first, base};
        CtcPrefix<float> prefix;
        float sums[4] = {0, 0, 0, 0};
        for (int t = first; t < last || (t < row.last && t > first && prefix.all * site.cell(row, t - 1).later > negligible); ++t) {
            const Item before = t < last ? from[t - 1 - parent.origin] : Item{0, 0};
            const float entering = smaller((base == parent.state ? before.blank : before.all) * scale, LARGEST);
            const float blank = prefix.advance(entering, site.frames[t].base[base], site.frames[t].blank);
            const CtcCell cell = site.cell(row, t);
            const bool counts = prefix.all * cell.soon > negligible;
            to[t - first] = counts ? Item{prefix.all, blank} : Item{0, 0};
            if (!counts) continue;
            SYNDE_UNROLL
            for (int next = 0; next < 4; ++next) sums[next] += (next == base ? blank : prefix.all) * cell.next[next];
            window.first = smaller(window.first, t), window.last = t + 1;
        }
        SYNDE_UNROLL
        for (int next = 0; next < 4; ++next) shares[next] = sums[next];
        return window;
    }
};

}  // namespace synde
