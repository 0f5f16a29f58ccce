"""A Compose project made from the repository's own files."""

import os
import secrets
from contextlib import contextmanager

import pytest

import coolnet
from containers.shell import attempt, docker, run
from processes import closed_port, cool, eventually


def unique_name():
    return f"coolnet-test-{secrets.token_hex(4)}"


class Stack:
    """Its settings are in the environment, where testcontainers and the manual's commands look."""

    def __init__(self, checkout):
        from testcontainers.compose import DockerCompose  # absent from the `test` extra

        self.checkout, self.compose = checkout, DockerCompose(checkout, wait=False)
        self.address = f"127.0.0.1:{os.environ['COOLNET_PORT']}"
        self.metrics_port = int(os.environ["COOLNET_METRICS_PORT"])
        self.name = os.environ["COMPOSE_PROJECT_NAME"]
        self.network = f"{self.name}_default"

    def type(self, commands):
        """Run lines of shell in the checkout, as a user would, and return their output."""
        return run("bash", "-e", "-o", "pipefail", "-c", commands, cwd=self.checkout)

    def attempt(self, command):
        return attempt("bash", "-c", command, cwd=self.checkout)

    def on_an_empty_state(self):
        """See that it runs the example problem with no event yet, and has its two learners."""
        with self.client() as client:
            if client.status()["events"]:
                os.environ["COOLNET_STATE"] = unique_name()
                self.compose.start()
            eventually(lambda: client.status()["learners"] == 2)
        return self

    def containers(self, service):
        return [each.ID for each in self.compose.get_containers() if each.Service == service]

    def weights(self):
        return cool("weights", "--coordinator", self.address, "--wait", 120).stdout

    def client(self, **settings):
        """A client on the host, through the published port."""
        return coolnet.Client(self.address, wait=120, **settings)


@contextmanager
def project(checkout, *files):
    """Yield a stack that is not yet started. Whatever it then makes is removed at the end."""
    ports = set()
    while len(ports) < 2:
        ports.add(closed_port())
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("COMPOSE_PROJECT_NAME", name := unique_name())
        if files:  # or else each folder's own
            patch.setenv("COMPOSE_FILE", os.pathsep.join(files))
        patch.setenv("COOLNET_PORT", str(ports.pop()))
        patch.setenv("COOLNET_METRICS_PORT", str(ports.pop()))
        patch.setenv("COOLNET_STATE", "example")
        try:
            yield Stack(checkout)
        finally:
            print(attempt("docker", "compose", "logs", cwd=checkout).stdout)
            remove_labelled(f"com.docker.compose.project={name}")


@contextmanager
def keeping_layers():
    """For a block that builds the image again, from the same layers, and leaves no stray one."""
    docker("tag", os.environ["COOLNET_IMAGE"], kept := unique_name())
    try:
        yield
    finally:
        docker("image", "rm", kept)


def remove_labelled(label):
    """Unlike `compose down`, this also finds what an interrupted `compose run` has left."""
    chosen = ("--quiet", "--filter", f"label={label}")
    if containers := docker("container", "ls", "--all", *chosen).split():
        docker("container", "rm", "--force", *containers)
    for kind in ("network", "volume"):
        if names := docker(kind, "ls", *chosen).split():
            docker(kind, "rm", *names)
