// The kernels for one kind of scores, which is chosen by defining SYNDE_ctc, SYNDE_crf or SYNDE_lokatt.
// They are compiled with device code as the default, so that nothing in shared/ needs a mark.

#define SYNDE_GPU

#include "ctc.cuh"
#include "edits.cuh"
#include "kmer_search.cuh"

using namespace synde;

#if defined(SYNDE_ctc)
#define SYNDE_BY_KIND(ctc, kmer) ctc
#elif defined(SYNDE_crf)
#define SYNDE_BY_KIND(ctc, kmer) kmer<Crf>
#else
#define SYNDE_BY_KIND(ctc, kmer) kmer<Lokatt>
#endif

typedef SYNDE_BY_KIND(CtcThreadStep, KmerThreadStep) PlainStep;

// The host's emulation gives its own.
#ifndef SYNDE_DYNAMIC_SHARED
#define SYNDE_DYNAMIC_SHARED(name) extern __shared__ __align__(16) uint8_t name[]
#endif

extern "C" __global__ void __launch_bounds__(MAX_THREADS, 1) load_scores(ReadJob* jobs) { SYNDE_BY_KIND(load_ctc, load_kmers)(jobs); }

extern "C" __global__ void __launch_bounds__(MAX_THREADS, 1) scan_primers(ScanJob* jobs) { scan_primer<SYNDE_BY_KIND(CtcSlot, KmerSlot)>(jobs); }

extern "C" __global__ void __launch_bounds__(MAX_THREADS, 1) look_ahead(SiteJob* jobs) { SYNDE_BY_KIND(look_ahead_ctc, look_ahead_kmers)(jobs); }

extern "C" __global__ void __launch_bounds__(MAX_THREADS, 1) search_beam(SearchJob* jobs) {
    SYNDE_DYNAMIC_SHARED(shared);
    search_site<FrameStore<PlainStep>>(jobs, shared);
}

extern "C" __global__ void __launch_bounds__(MAX_THREADS, 1) edit_ahead(EditJob* jobs) { look_ahead_with_edits<PlainStep::Site>(jobs); }

extern "C" __global__ void __launch_bounds__(MAX_THREADS, 1) search_edits(SearchJob* jobs) {
    SYNDE_DYNAMIC_SHARED(shared);
    search_site<ListStore<PlainStep>>(jobs, shared);
}
