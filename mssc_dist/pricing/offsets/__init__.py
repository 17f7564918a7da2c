"""Pricing for large clusters under limits, on eight boxes at a time. No fastmath: bounds come from here.

A cluster's measure (its size, or its load) lies between L and U. So for any offset θ, with terms t_i(y),

    gain(y) <= Σ max(0, t_i(y) - θ c_i) + θ (U if θ > 0, else L)

A set of weight W gains at most W r² more at its best centre than at a probe within r of that. So one sum,
with every term lifted by w_i r², bounds a whole box. The ascent climbs on the same relaxation.
"""
