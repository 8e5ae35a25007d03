"""The serial protocol. docs/protocol.md gives it to the byte."""
