"""Profile-likelihood intervals for the parameters of finished fits."""
