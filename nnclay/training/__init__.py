"""Trains a Surrogate on a Dataset. `pipeline` joins the steps that the subpackages hold."""
