"""Gathers the Markdown pages with the generated ones, and has Sphinx build them. Any warning is an error."""

import re
import shutil
from pathlib import Path

from sphinx.cmd.build import build_main

from scripts.manual import gallery, validation_plots
from scripts.manual.pictures import ROOT

SOURCE, SITE = ROOT / "build/site-source", ROOT / "build/site"
CONTENTS = {
    "Start": "install tutorial calibrating /demos/README notebook glossary",
    "Describe a test": "case files camera meshes errors",
    "Use the result": "results sharing campaigns python api troubleshooting",
    "More tools": "library extending methods correlations thermocouple cluster",
    "Background": "theory validation performance architecture",
}
_API = """# API reference

[Python](python.md) has examples. The keys of each class are those of its table in [the case file](case.md).

```{{eval-rst}}
{}
```
"""
_OUTSIDE = re.compile(r"\]\(((?:\.\./)?(?:inverse_fem/[\w/]+(?:\.py)?|CITATION\.cff))\)")
"""A link to a file of the repository that is no page."""


def build() -> int:
    pages = dict(gallery.pages()) | {"docs/api.md": _API.format("\n\n".join(_api_entries()))}
    shutil.rmtree(SOURCE, ignore_errors=True)
    shutil.copytree(ROOT / "docs", SOURCE / "docs")
    pages |= {f"docs/{path.name}": path.read_text() for path in (ROOT / "docs").glob("*.md")}
    pages["docs/validation.md"] = validation_plots.with_plots(pages["docs/validation.md"], SOURCE / "docs/figures")
    pages["index.md"] = (ROOT / "README.md").read_text() + "".join(map(_contents, CONTENTS))
    for name, text in pages.items():
        (SOURCE / name).parent.mkdir(exist_ok=True)
        (SOURCE / name).write_text(text)
        for linked in _OUTSIDE.findall(text):
            copy = SOURCE / linked.removeprefix("../")
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(ROOT / linked.removeprefix("../"), copy)
    shutil.rmtree(SITE, ignore_errors=True)
    options = [
        "--fail-on-warning",
        "--quiet",
        "--conf-dir",
        str(Path(__file__).parent),
        "--doctree-dir",
        str(SOURCE / ".doctrees"),
    ]
    if not (status := build_main([*options, str(SOURCE), str(SITE)])):
        print(f"Open {SITE / 'index.html'}")
    return status


def _contents(caption: str) -> str:
    names = (name if name.startswith("/") else f"docs/{name}" for name in CONTENTS[caption].split())
    return f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n" + "\n".join(names) + "\n```\n"


def _api_entries() -> list[str]:
    import inverse_fem
    from inverse_fem import thermocouple

    entries = []
    for module in (inverse_fem, thermocouple):
        entries += [f"{module.__name__}\n{'-' * len(module.__name__)}", f".. currentmodule:: {module.__name__}"]
        for name in sorted(module.__all__, key=lambda name: (name[0].isupper(), name not in ("Result", "Estimate"))):
            own = getattr(module, name)
            members = "\n   :members:\n   :inherited-members:" * (name in ("Result", "Estimate"))
            entries.append(f".. auto{'class' if isinstance(own, type) else 'function'}:: {name}{members}")
    return entries
