"""Where real data comes from: optional packages and cached downloads."""

import os
from importlib import import_module
from pathlib import Path
from types import ModuleType


def require(module: str) -> ModuleType:
    """Import a module of the `datasets` extra, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This data set needs the package {module.partition('.')[0]}. "
            'In a clone of graphbayes, run: pip install ".[datasets]"'
        ) from error


def fetch(url: str, name: str, sha256: str) -> Path:
    """The cached file, downloaded first unless its checksum is already right."""
    pooch = require("pooch")
    folder = Path(os.environ.get("GRAPHBAYES_DATA") or pooch.os_cache("graphbayes")).expanduser()
    target = folder.absolute() / name
    download = pooch.HTTPDownloader(timeout=30)
    try:
        return Path(pooch.retrieve(url, f"sha256:{sha256}", name, folder, downloader=download))
    except (OSError, ValueError) as error:
        stale = " The copy there now is damaged or unreadable." if os.path.exists(target) else ""
        raise OSError(
            f"Could not fetch {name}. Download {url} (SHA-256 {sha256}) and save it as {target}."
            f"{stale} To use another folder, set GRAPHBAYES_DATA.\nThe cause: {error}"
        ) from error
