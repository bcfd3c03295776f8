"""One file per instrument protocol. Only `fca_hw.control` calls these."""
