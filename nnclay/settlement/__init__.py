"""The one-dimensional primary settlement of layered ground."""
