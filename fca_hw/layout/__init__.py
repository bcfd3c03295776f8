"""Choosing the mounts themselves: ring radii, rail positions or MEMS anchors. No I/O."""
