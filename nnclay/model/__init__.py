"""Networks, the Surrogate built from them, and its checkpoint file."""
