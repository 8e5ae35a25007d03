"""The cffi binding of the C kernels. Internal: programs use the `airtruth` package."""

__all__: list[str] = []
