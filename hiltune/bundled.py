"""Finds the folders that ship with the package."""

from pathlib import Path


def bundled(folder: str) -> Path:
    """`config` or `migrations`: at the top of a checkout, inside the package in a wheel."""
    package = Path(__file__).parent
    installed = package / "_bundled" / folder
    return installed if installed.is_dir() else package.parent / folder
