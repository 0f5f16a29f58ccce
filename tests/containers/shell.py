"""Running programs on the host."""

import json
import subprocess


def attempt(*command, **settings) -> subprocess.CompletedProcess[str]:
    return subprocess.run(
        list(map(str, command)),
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=1200,
        **settings,
    )


def run(*command, **settings) -> str:
    """Return the output of a command that must succeed."""
    done = attempt(*command, **settings)
    assert done.returncode == 0, f"{done.args} failed:\n{done.stdout}{done.stderr}"
    return done.stdout


def docker(*arguments) -> str:
    return run("docker", *arguments).strip()


def inspect(container: str) -> dict:
    return json.loads(docker("container", "inspect", container))[0]


def logs(container: str) -> str:
    done = attempt("docker", "logs", container, check=True)
    return done.stdout + done.stderr
