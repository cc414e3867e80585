"""Distillation of an ensemble into one small network."""
