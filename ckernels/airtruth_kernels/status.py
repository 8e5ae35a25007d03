"""The word for each of the kernel's status codes."""

from ._native import ffi

STATUS_WORDS: dict[int, str] = {
    code: name.removeprefix("AT_").lower()
    for code, name in ffi.typeof("at_status").elements.items()
}
