"""The `Curves` type, cleaning, measured key points and the examples. NumPy only, no JAX."""
