"""Follows a page of the manual in the working directory: follow_page.py PAGE.md

It runs the page's Python blocks, and those of its shell commands that run dibc.
"""

import re
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path


def steps(page: Path) -> Iterator[tuple[str, str]]:
    """The language and the text of each step, in order."""
    blocks = re.findall(r"```(sh|python)\n(.*?)```", page.read_text("utf-8"), re.DOTALL)
    for language, block in blocks:
        if language == "python":
            yield language, block
        else:
            lines = block.replace("\\\n", " ").splitlines()
            yield from ((language, line) for line in lines if re.match(r"dibc |mpiexec ", line))


def main(page: Path) -> None:
    if not (found := list(steps(page))):
        sys.exit(f"{page} has nothing to run.")
    for language, text in found:
        print(text, flush=True)
        subprocess.run([sys.executable if language == "python" else "sh", "-c", text], check=True)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
