"""Lab Streaming Layer (LSL): receiving a stream, cutting it into windows, and publishing."""

from types import ModuleType

from physioprior._utils.errors import InputError, import_extra


def lsl() -> ModuleType:
    """Import pylsl, or explain how to install it."""
    try:
        return import_extra("pylsl", "live", cause="a liblsl that was built for another system")
    except RuntimeError as error:
        raise InputError(
            "pylsl has no liblsl for this system. Install liblsl, and give its path in PYLSL_LIB."
        ) from error


def check_name(name: str) -> None:
    if not (name.strip() and name.isprintable()):
        raise InputError("--name is empty or not text. Give the stream's name.")
