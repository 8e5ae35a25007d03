"""Aravis 0.8 through cffi, with exactly one of its interfaces switched on."""

from typing import Any

from cffi import FFI  # type: ignore[import-untyped, unused-ignore]

from .base import CameraError

SONAME = "libaravis-0.8.so.0"

ffi: Any = FFI()
# Declared here so that the device needs neither Aravis's headers nor GObject introspection.
ffi.cdef("""
typedef struct { uint32_t domain; int code; char *message; } GError;
void g_error_free(GError *);
void g_object_unref(void *);

unsigned arv_get_n_interfaces(void);
const char *arv_get_interface_id(unsigned);
void arv_enable_interface(const char *);
void arv_disable_interface(const char *);

void *arv_camera_new(const char *, GError **);
const char *arv_camera_get_model_name(void *, GError **);
int arv_camera_is_feature_implemented(void *, const char *, GError **);
int arv_camera_is_feature_available(void *, const char *, GError **);
void arv_camera_execute_command(void *, const char *, GError **);
void arv_camera_set_boolean(void *, const char *, int, GError **);
int arv_camera_get_boolean(void *, const char *, GError **);
void arv_camera_set_string(void *, const char *, const char *, GError **);
const char *arv_camera_get_string(void *, const char *, GError **);
void arv_camera_set_integer(void *, const char *, int64_t, GError **);
int64_t arv_camera_get_integer(void *, const char *, GError **);
void arv_camera_get_integer_bounds(void *, const char *, int64_t *, int64_t *, GError **);
int64_t arv_camera_get_integer_increment(void *, const char *, GError **);
double arv_camera_get_float(void *, const char *, GError **);
void arv_camera_set_exposure_time(void *, double, GError **);
double arv_camera_get_exposure_time(void *, GError **);
void arv_camera_get_exposure_time_bounds(void *, double *, double *, GError **);
int arv_camera_is_gain_available(void *, GError **);
void arv_camera_set_gain(void *, double, GError **);
double arv_camera_get_gain(void *, GError **);
void arv_camera_get_gain_bounds(void *, double *, double *, GError **);
void arv_camera_set_frame_rate(void *, double, GError **);
double arv_camera_get_frame_rate(void *, GError **);
void arv_camera_get_frame_rate_bounds(void *, double *, double *, GError **);
unsigned arv_camera_get_payload(void *, GError **);
int arv_camera_is_uv_device(void *);
void arv_camera_uv_set_usb_mode(void *, int);
void *arv_camera_create_stream(void *, void *, void *, GError **);
void arv_camera_start_acquisition(void *, GError **);
void arv_camera_stop_acquisition(void *, GError **);

void arv_stream_push_buffer(void *, void *);
void *arv_stream_try_pop_buffer(void *);
void *arv_stream_timeout_pop_buffer(void *, uint64_t);

void *arv_buffer_new(size_t, void *);
int arv_buffer_get_status(void *);
uint64_t arv_buffer_get_timestamp(void *);
uint64_t arv_buffer_get_system_timestamp(void *);
void arv_buffer_get_image_padding(void *, int *, int *);
""")


def open_library() -> Any:
    """Loading alone looks for no camera."""
    try:
        lib = ffi.dlopen(SONAME)
    except OSError as error:
        raise CameraError(
            f"Aravis ({SONAME}) cannot be loaded: run `sudo apt install libaravis-0.8-0`"
        ) from error
    # cffi looks a function up at its first use, which would otherwise end the loop.
    if not all(hasattr(lib, name) for name in dir(lib)):
        raise CameraError(f"Aravis ({SONAME}) is too old: install 0.8.23 or later")
    return lib


class Aravis:
    """The switches hold for the whole process. GigE is on by default, and its search broadcasts."""

    def __init__(self, interface: str = "USB3Vision") -> None:
        self.lib = lib = open_library()
        for index in range(lib.arv_get_n_interfaces()):
            lib.arv_disable_interface(ffi.string(lib.arv_get_interface_id(index)))
        lib.arv_enable_interface(interface.encode())

    def call(self, function: str, *arguments: object) -> Any:
        """Calls arv_camera_`function`, with text for C strings, and raises its GError."""
        error = ffi.new("GError **")
        encoded = [a.encode(errors="replace") if isinstance(a, str) else a for a in arguments]
        result = getattr(self.lib, "arv_camera_" + function)(*encoded, error)
        if error[0]:
            message = ffi.string(error[0].message).decode(errors="replace")
            self.lib.g_error_free(error[0])
            raise CameraError(message)
        if isinstance(result, ffi.CData) and ffi.typeof(result) is ffi.typeof("char *"):
            return ffi.string(result).decode(errors="replace") if result else ""
        return result
