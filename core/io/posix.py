"""What Windows lacks. Owners' work needs none of it, so nothing here may fail on import."""

from types import ModuleType

from tpaillier.core.errors import UsageError


def _load_fcntl() -> ModuleType | None:
    try:
        import fcntl
    except ImportError:
        return None
    return fcntl


fcntl = _load_fcntl()


def require_posix(what: str) -> ModuleType:
    """The fcntl module, or an error that names `what`."""
    if fcntl is None:
        raise UsageError(f"{what} needs a POSIX system, such as Linux or macOS; on Windows, use WSL")
    return fcntl
