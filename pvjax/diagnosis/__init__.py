"""The statistics by which a curve or its fit is judged.

`verdict.judge` decides from a fit's numbers, and from the `findings` of a second look at the
points of the few curves that need one. `suspects`, `outliers`, `cropping`, `voltage_noise`
and `selection` say which points, weights and model a fit should have, and `fitting` acts on that.
`fitting/screen.py` says which curves each could concern.
"""
