"""Emulated network analysers and switch matrices."""
