"""Running `cool` in this process, where a process of its own would prove nothing more."""

import json
import warnings
from contextlib import chdir

import structlog
from click.testing import CliRunner

from coolnet._cli import cool as commands


def cool(*arguments, status=0, input=None, env=None, cwd="."):
    """As `processes.cool`. An exception that would be a traceback there is raised here."""
    logging = structlog.get_config()
    try:
        with chdir(cwd), warnings.catch_warnings(action="default"):
            line = list(map(str, arguments))
            done = CliRunner().invoke(commands, line, input, env, catch_exceptions=False)
    finally:
        structlog.configure(**logging)
    assert done.exit_code == status, done.stderr
    # Which command is the first to need a kernel depends on the order of the tests.
    lines = done.stderr_bytes.splitlines(keepends=True)
    done.stderr_bytes = b"".join(line for line in lines if not line.startswith(b"Compiling"))
    return done


def cool_json(*arguments, **settings):
    return json.loads(cool(*arguments, "--json", **settings).stdout)
