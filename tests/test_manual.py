import re
from pathlib import Path

import pytest
from support import ROOT


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))], ids=lambda path: path.stem
)
def test_the_manuals_examples_run_and_its_links_lead_somewhere(cli, page):
    for folder in ("sample_data", "configs"):
        Path(folder).symlink_to(ROOT / folder)
    text = page.read_text(encoding="utf-8")
    for language, block in re.findall(r"```(sh|python)\n(.*?)```", text, re.DOTALL):
        if language == "python":
            exec(block, {})
        for line in re.findall(r"^refsep (.*)", block, re.MULTILINE):
            cli(line)
    for target, anchor in re.findall(r"\]\(([^):#]+)#?([^)]*)\)", text):
        assert (page.parent / target).exists()
        assert not anchor or f"# {anchor.replace('-', ' ')}\n" in (page.parent / target).read_text(
            encoding="utf-8"
        ).lower().replace("-", " ")
