"""Collision-free path planning. No I/O."""
