"""Optional dependencies, imported when a feature first needs them."""

import importlib
from types import ModuleType

from triogram._errors import MissingExtraError


def require(module: str, extra: str, feature: str) -> ModuleType:
    """Import `module`, or say which extra provides it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"{feature} needs {module.partition('.')[0]}, which is not installed. "
            f'Install it with: pip install "triogram-stats[{extra}]", '
            f'or in a clone: pip install ".[{extra}]"'
        ) from error
