"""The best-first search. It knows no LP and no Ray."""
