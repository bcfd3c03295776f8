"""Where the couplers should stand. No I/O."""
