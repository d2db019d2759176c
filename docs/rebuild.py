"""Makes what the manual derives from its pages: the tutorial's notebook, and the gallery's pictures."""

import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import nbformat
from PIL import Image

DOCS = Path(__file__).resolve().parent / "start"
_CODE = re.compile(r"```(?:python|yaml)\n(.*?)```", re.DOTALL)
_FILE = re.compile(r"# (\w+\.(?:py|yaml))\n")
_ENTRY = re.compile(r'```sh\n(.*?)```\s+<img src="gallery/(\w+)-(\w+)\.png"', re.DOTALL)
_PICTURE_WIDTH = 840


def notebook() -> nbformat.NotebookNode:
    """A block that begins with a file's name becomes a cell that writes that file."""
    cells = []
    for number, text in enumerate(_CODE.split((DOCS / "tutorial.md").read_text())):
        if number % 2:
            cell = nbformat.v4.new_code_cell(_FILE.sub(r"%%writefile \1\n", text, count=1).strip())
        else:
            # The notebook draws the picture itself.
            cell = nbformat.v4.new_markdown_cell(re.sub(r"<img .*>\s*", "", text).strip())
        cells += [cell | {"id": f"cell-{number}"}] if cell.source else []
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    return nbformat.v4.new_notebook(cells=nbformat.from_dict(cells), metadata={"kernelspec": kernel})


def gallery() -> list[tuple[list[list[str]], str, str]]:
    """Each entry's commands, without the program's name, and its study and figure."""
    entries = _ENTRY.findall((DOCS / "gallery.md").read_text())
    return [([shlex.split(line)[1:] for line in lines.splitlines()], *names) for lines, *names in entries]


def _draw(commands: list[list[str]], figure: str, picture: str) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        shutil.copytree(DOCS.parents[1] / "examples", folder / "examples")
        for code in _CODE.findall((DOCS / "tutorial.md").read_text()):
            if file := _FILE.match(code):
                (folder / file[1]).write_text(code)
        for arguments in commands:
            subprocess.run([sys.executable, "-m", "secpipe", *arguments], cwd=folder, check=True)
        with Image.open(next(folder.rglob(f"{figure}.png"))) as image:
            size = _PICTURE_WIDTH, _PICTURE_WIDTH * image.height // image.width
            small = image.convert("RGB").resize(size, Image.Resampling.LANCZOS)
        small.quantize(128).save(DOCS / "gallery" / f"{picture}.png", optimize=True)


if __name__ == "__main__":
    nbformat.write(notebook(), DOCS / "tutorial.ipynb")
    (DOCS / "gallery").mkdir(exist_ok=True)
    for commands, study, figure in [([["run", "jamming.yaml"]], "tutorial", "check"), *gallery()]:
        # Naming some studies redraws only theirs.
        if study in (sys.argv[1:] or [study]):
            _draw(commands, figure, f"{study}-{figure}")
