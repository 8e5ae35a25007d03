"""The attitude commands, one a module; `airtruth.cli` lists them."""
