"""Integrals of data that jump, kink or peak within a cell or a facet.

An expression is read as profiles F(q) of a few smooth coordinates q(x), such as a squared radius
(`profiles`). Each profile gives the levels of q between which it is close to a polynomial
(`levels`). Cells are subdivided until q is nearly linear, and then sliced along those levels
(`subdivision`), so a thin sheet costs no more than a thick one. `rule` integrates on the parts.
"""
