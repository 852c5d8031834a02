"""Lab Streaming Layer: listening to a device, cutting its samples into windows, and sending."""

from types import ModuleType

from physioprior._utils.errors import InputError, import_extra


def lsl() -> ModuleType:
    try:
        return import_extra("pylsl", "live", cause="a liblsl that was built for another system")
    except RuntimeError as error:
        raise InputError(
            "pylsl has no liblsl for this system. Install liblsl, and give its path in PYLSL_LIB."
        ) from error


def check_name(name: str) -> None:
    if not (name.strip() and name.isprintable()):
        raise InputError("--name is empty or not text. Give the stream's name.")
