"""Checksums, the codec, durable writes and the store of stage results."""
