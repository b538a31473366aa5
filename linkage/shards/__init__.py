"""Link to a right file that need not fit in memory (docs/large-files.md).

Passes over its shards find the records that can matter. The model sees those, a random sample, and
the whole file's count of each value. Nothing depends on where the shards are cut.
"""
