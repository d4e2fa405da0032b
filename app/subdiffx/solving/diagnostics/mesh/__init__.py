"""Whether the cells can carry the answer, judged without a second solve.

Before the run, `regions`, `patches` and `barriers` look for what the cells misrepresent. During
it, `check` takes a few `snapshot`s of the field, in which `layers` looks at boundaries and
interfaces, and `fronts` at the rest. Both ask for two signs at once: the coefficients allow a
layer thinner than the cells, and the field has the kinks that such a layer leaves.
"""
