"""The default model: several kinds of network, mixed by their errors on held-out groups."""
