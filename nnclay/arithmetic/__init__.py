"""What a model computes, stated once against `Ops`, with its card and its checkpoint file."""
