"""RF switch matrices."""
