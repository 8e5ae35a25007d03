"""What runs on the Raspberry Pi. Internal: programs use the `airtruth` package."""

__all__: list[str] = []
