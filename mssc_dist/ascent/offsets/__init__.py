"""Tiles under limits. Each centre's offset θ is one more of its coordinates, found anew in each evaluation.

A point's term is λ - |p - y|² - θ c / w, so its plane has the slope -c / w along θ. Nothing here is a bound.
"""
