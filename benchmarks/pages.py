"""Writing a run's figures into the README and the page of results."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "benchmarks" / "results.md"]


def rewrite(sections: dict[str, str]) -> None:
    """Replace what stands between `<!-- benchmark: NAME -->` and `<!-- end -->`."""
    for page in PAGES:
        text = re.sub(
            r"(<!-- benchmark: (\w+) -->\n).*?(<!-- end -->)",
            lambda match: f"{match[1]}{sections[match[2]]}\n{match[3]}",
            page.read_text(encoding="utf-8"),
            flags=re.DOTALL,
        )
        page.write_text(text, encoding="utf-8")
