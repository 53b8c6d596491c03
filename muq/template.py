"""The Snakefile, workflow and configs that come with muq."""

import shutil
from pathlib import Path

from muq.exceptions import MuqError

_PACKAGE = Path(__file__).parent
# A wheel carries them inside the package; in a checkout they stand beside it.
ROOT = _PACKAGE / "_template" if (_PACKAGE / "_template").is_dir() else _PACKAGE.parent
RULES = ROOT / "workflow" / "rules"


def create_study(directory: Path) -> None:
    """Write a study's directory. The rules stay in the package, so an upgrade reaches them."""
    sources = [ROOT / "Snakefile"]
    for folder in ("config", "workflow/profiles", "workflow/schemas"):
        sources += sorted(
            p for p in (ROOT / folder).rglob("*") if p.is_file() and "__pycache__" not in p.parts
        )
    targets = [directory / source.relative_to(ROOT) for source in sources]
    for target in targets:
        if target.exists():
            raise MuqError(
                f"{target} exists already, and nothing was written. Choose a new directory."
            )
    try:
        for source, target in zip(sources, targets, strict=True):
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(source, target)
    except OSError as error:
        for target in filter(Path.is_file, targets):
            target.unlink()
        raise MuqError(
            f"Cannot write to {directory}: {error.strerror}. Choose a writable place."
        ) from None
