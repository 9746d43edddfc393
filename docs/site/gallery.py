"""Puts each example's plot and source into examples.md. `make site` has run them by then."""

import json
import re
from pathlib import Path

ROOT = Path(__file__).parents[2]
OUTPUTS = ROOT / "build" / "examples"


def script(path: Path) -> str:
    plot = f"![The plot of {path.name}](../build/examples/{path.stem}.png)"
    return f"{plot}\n\n```python\n{path.read_text('utf-8')}```"


def notebook(path: Path) -> str:
    parts, plots = [], 0
    for cell in json.loads((OUTPUTS / path.name).read_bytes())["cells"]:
        text = "".join(cell["source"])
        parts.append(f"```python\n{text}\n```" if cell["cell_type"] == "code" else text)
        for output in cell.get("outputs", ()):
            if image := output.get("data", {}).get("image/png"):
                parts.append(f'<img alt="Its plot" src="data:image/png;base64,{image.strip()}">')
                plots += 1
    if not plots:
        raise ValueError(f"{path.name} drew no plot")
    return "\n\n".join(parts)


def with_examples(page: str) -> str:
    """Each section ends with the first example that it links to."""
    head, *sections = page.split("\n## ")
    for section in sections:
        path = ROOT / re.findall(r"\]\(\.\./(examples/\w+\.(?:py|ipynb))\)", section)[0]
        head += f"\n## {section}\n{(script if path.suffix == '.py' else notebook)(path)}\n"
    return head
