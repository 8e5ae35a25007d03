"""The numbers and layouts of the messages. Once released, they are only ever added to."""

# Commands, from the host. A reply's type is its command's plus REPLY.
PING = 0x01
STATUS = 0x02
SUBSCRIBE = 0x03
READ = 0x04
STAGE = 0x05
COMMIT = 0x06
ROLLBACK = 0x07
EVALUATE = 0x08
SNAPSHOT = 0x09
EXPOSE = 0x0A
LINE_SPEED = 0x0B
EXPECT = 0x0C
HEARD = 0x0D
REPLY = 0x80

# Telemetry, from the device.
FIRST_TELEMETRY = 0x40
ATTITUDE = 0x40
LABELLED_SPOTS = 0x41
SPOTS = 0x42
SAMPLES = 0x43

# Every reply starts with: result, boot, the device's clock, a digest of its warnings.
REPLY_LAYOUT = "<BIqH"
DONE = 0
REFUSED = 1
UNKNOWN = 2
OTHER_VERSION = 3
STALE = 4
NOT_YET = 5

SUBSCRIBE_LAYOUT = "<IIH"  # boot, topics, frames between spot messages
READ_LAYOUT = "<BIH"  # object, offset, count
CONTENT_LAYOUT = "<II"  # the object's size and edition
STAGE_LAYOUT = "<II"  # size, offset
COMMIT_LAYOUT = "<III"  # generation, operation, the staged set's checksum
ROLLBACK_LAYOUT = "<II"  # generation, operation
TABLE_LAYOUT = "<HB"  # rows, columns
SNAPSHOT_LAYOUT = "<IHHHHH"  # edition, left, top, width, height, longest side of the result
IMAGE_LAYOUT = "<HHHHHHI"  # left, top, step, width, height, peak, bytes of zlib data
MAX_IMAGE_SIDE_PX = 4096
EXPOSE_LAYOUT = "<ddB"  # exposure in us and gain in dB, NaN to leave one as it is; 1 to store them
LINE_SPEED_LAYOUT = "<I"  # the baud rate that a reply's round trip has proved
# No UART is this much faster than its baud rate, whatever its clock or the host's.
BEYOND_BAUD = 1.5
LED_LAYOUT = "<3f"  # from the pivot, in m; EXPECT has a count, and that many
HEARD_LAYOUT = "<I"  # the latest attitude's sequence, less its count of dropped ones

# What READ can read.
ACTIVE = 0
PREVIOUS = 1
STAGED = 2
IMAGE = 3
MAX_READ_BYTES = 2048

# Without a command for this long, the device sends only attitudes.
LEASE_NS = 10_000_000_000


def topic(type_: int) -> int:
    """A telemetry type's bit in a subscription."""
    return 1 << (type_ - FIRST_TELEMETRY)
