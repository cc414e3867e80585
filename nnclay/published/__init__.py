"""The reference network and the catalogue of published equations."""
