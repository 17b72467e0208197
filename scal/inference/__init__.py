"""Optimising and sampling. These know a model only as a log density of named parameters."""
