"""The rules by which a curve or its fit is judged.

`verdict.judge` decides from a fit's numbers, and from the `findings` of a second look at the
points of the few curves that need one. `outliers` and `selection` have the rules by which points
are left out and a model is chosen. `fitting/screen.py` says which curves each rule could concern.
"""
