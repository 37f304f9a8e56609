"""Provides the templates of `inverse-fem new`, which are the demos themselves."""

import re
import shlex
import shutil
from pathlib import Path

from inverse_fem.errors import InputError, suggest

_PACKAGE = Path(__file__).parents[1]
# A wheel carries the demos inside the package; a checkout has them beside it.
DEMOS = _PACKAGE / "demos" if (_PACKAGE / "demos").is_dir() else _PACKAGE.parent / "demos"


def template_names() -> list[str]:
    return sorted(path.parent.name for path in DEMOS.glob("*/run.py"))


def copy_template(name: str, folder: Path) -> str:
    """Copy a demo into a folder, and return the commands to try next."""
    if name not in template_names():
        raise InputError(f"there is no template '{name}'. {suggest(name, template_names())}")
    files = [path for path in sorted((DEMOS / name).iterdir()) if path.is_file()]
    for path in files:
        if (folder / path.name).exists() or (folder / path.name).is_symlink():
            raise InputError(f"{folder / path.name} already exists, and is left as it is. Give another folder.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for path in files:
            shutil.copyfile(path, folder / path.name)
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}. Give a folder that you can write to.") from None
    commands = ["python run.py"]
    if (case := DEMOS / name / "case.toml").exists():
        commands = re.findall(r"^# Run: (.*)", case.read_text(encoding="utf-8"), re.MULTILINE)
    return "\n".join(f"  {line}" for line in (f"cd {shlex.quote(str(folder))}", *commands))
