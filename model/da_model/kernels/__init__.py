"""The compiled loops.

Most take (start, stop) first and work on those rows alone, so that a `Team` can share them out.
A kernel calls no function from another file, as numba's cache would not notice edits to it.
"""
