"""What needs no bench: optimising, scoring and fitting to saved measurements."""
