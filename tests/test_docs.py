"""The manual works as it is written."""

import os
import re
import signal
import subprocess
import sys
import tomllib
from contextlib import suppress
from pathlib import Path

import pytest

from coolnet import Problem
from processes import closed_port

ROOT = Path(__file__).parents[1]
PAGES = {path.name: path for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
BLOCK = re.compile(r"^(?:<!-- ([^\n]*) -->\n)?```(\w*)\n(.*?)^```$", re.DOTALL | re.MULTILINE)


def script_of(page):
    script = []
    for excuse, language, code in BLOCK.findall(PAGES[page].read_text(encoding="utf-8")):
        assert language in ("", "sh", "python", "toml")
        if language == "toml":
            Problem.from_dict(tomllib.loads(code))
        if excuse == "run by .ci/run":
            commands = {line.partition("#")[0].strip() for line in code.splitlines()}
            assert commands <= set((ROOT / ".ci/run").read_text().splitlines())
        elif excuse.startswith("shown in "):  # each of its lines is in that file
            unseen = f"grep -Fxv -f {excuse.split()[-1]} <<'END'\n{code}END\n"
            script.append(f"if {unseen}then exit 1; fi\n")
        elif excuse:
            assert re.fullmatch("not run: .+|run by tests/.+", excuse)
        elif named := re.match(r"# (\w+\.\w+)\n", code):
            script.append(f"cat > {named[1]} <<'END'\n{code}END\n")
        elif language == "python":
            script.append(f"python - <<'END'\n{code}END\n")
        elif language == "sh":
            script.append(code)
    return "".join(script)


@pytest.mark.parametrize("page", PAGES)
def test_every_block_runs(page, tmp_path):
    address = f"127.0.0.1:{closed_port()}"  # never a cluster that someone runs at the default
    environment = os.environ | {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "COOLNET_COORDINATOR": address,
    }
    script = script_of(page).replace("127.0.0.1:7070", address)
    script = script.replace("127.0.0.1:7071", f"127.0.0.1:{closed_port()}")
    trace = "PS4='+ $SECONDS s: '; set -x\n"  # so that the log shows which command was slow
    command = ["bash", "-eo", "pipefail", "-c", trace + script]
    with (tmp_path / "log").open("w") as log:
        shell = subprocess.Popen(
            command, cwd=tmp_path, env=environment, stdout=log, stderr=log, start_new_session=True
        )
        try:
            status = shell.wait(280)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGKILL)
    assert status == 0, (tmp_path / "log").read_text()


@pytest.mark.parametrize("page", PAGES)
def test_every_link_leads_somewhere(page):
    text = PAGES[page].read_text(encoding="utf-8")
    for file, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", text):
        target = PAGES[page].parent / (file or page)
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text(encoding="utf-8"))
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]
