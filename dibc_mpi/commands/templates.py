"""`dibc templates`: copies of jobs/ and config/, which travel inside the package."""

from pathlib import Path

from dibc_mpi.files.atomic import require_writable, write_text
from dibc_mpi.progress import printable

_PACKAGE = Path(__file__).parent.parent
# In a checkout they lie beside the package; setup.py puts them inside it.
_TEMPLATES = _PACKAGE / "templates" if (_PACKAGE / "templates").is_dir() else _PACKAGE.parent


def main(folder: Path) -> None:
    for kind in "jobs", "config":
        require_writable(folder / kind)
        for source in sorted((_TEMPLATES / kind).iterdir()):
            target = folder / kind / source.name
            if target.exists():
                print(printable(f"Kept your {target}"))
            else:
                write_text(target, source.read_text(encoding="utf-8"))
                print(printable(f"Wrote {target}"))
