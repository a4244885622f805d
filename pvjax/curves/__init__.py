"""The `Curves` type, cleaning, file reading and the bundled examples. NumPy only, no JAX."""
