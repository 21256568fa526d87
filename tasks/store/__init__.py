"""Checksums, the codec, durable writes, the store of stage results and the output folder."""
