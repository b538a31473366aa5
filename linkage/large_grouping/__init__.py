"""Find the people of a file that need not fit in memory (docs/people.md#large-files).

The model and the joining are those of `grouping`, applied to parts of the file. A row goes by its
number, which is its place in a random order of all the rows, so nothing depends on the shards.
"""
