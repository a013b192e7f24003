// The Speller of shared/kmer_spelling.h, for the stretch of a look-ahead.
#pragma once

#include "../shared/kmer_spelling.h"
#include "kmer_lookahead.h"

namespace synde {

template <class Kind>
class KmerSpeller : public KmerSpelling<Kind> {
public:
    explicit KmerSpeller(const KmerLookahead<Kind>& lookahead) : KmerSpelling<Kind>(lookahead.ahead().view) {}
};

}  // namespace synde
