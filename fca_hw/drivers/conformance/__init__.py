"""Checks a controller, whoever wrote it, against firmware_protocol/PROTOCOL.md."""
