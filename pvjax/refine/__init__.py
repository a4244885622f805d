"""Local refinement: Levenberg–Marquardt, optax optimisers and implicit gradients."""
