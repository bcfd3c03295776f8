"""The wire protocol of the native stage controller. No I/O."""
