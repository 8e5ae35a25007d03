"""The loop, the commands and the store. They are handed their parts, and run under MicroPython."""
