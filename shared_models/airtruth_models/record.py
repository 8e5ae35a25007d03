"""What the models need of `dataclasses`, which MicroPython lacks."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Self


class Record:
    """A value whose attributes are exactly its constructor's arguments. Treat it as immutable."""

    def replace(self, **changes: object) -> "Self":
        fields = dict(self.__dict__)
        fields.update(changes)
        return type(self)(**fields)

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and self.__dict__ == other.__dict__

    def __repr__(self) -> str:
        fields = ", ".join(name + "=" + repr(value) for name, value in self.__dict__.items())
        return type(self).__name__ + "(" + fields + ")"
