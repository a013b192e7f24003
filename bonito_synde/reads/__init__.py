"""POD5, FAST5, SLOW5 and BLOW5 files, as one stream of one type."""
