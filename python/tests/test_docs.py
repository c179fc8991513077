import re
import subprocess
import sys
from pathlib import Path


def test_the_pages_code_prints_what_it_shows(root):
    page = (root / "docs/python.md").read_text()
    code, shown = ("".join(re.findall(f"```{language}\n(.*?)```", page, re.DOTALL)) for language in ("python", "text"))
    Path("testdata").symlink_to(root / "testdata")
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == shown
    assert len(shown.splitlines()) >= 6
