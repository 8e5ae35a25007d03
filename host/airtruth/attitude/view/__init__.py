"""The live page: what it shows, where that comes from, and its server."""
