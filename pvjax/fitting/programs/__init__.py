"""The compiled part of a fit, and how it is built, kept and run on the devices."""
