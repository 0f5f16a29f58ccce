"""Forgetting through real servers: a coordinator, its learners, and sites."""

import numpy as np
import pandas as pd
import pytest

from cases import assert_same
from coolnet import Client, Model, Site, UnavailableError
from coolnet_common.arrays import pack_floats, pack_ints
from coolnet_learner.service import LearnerService, Shard
from coolnet_proto.v1.learner_pb2 import ReceiveRequest
from forgetting import GONE, drawn, events_for, held, passing, problem_for, traces
from processes import closed_port, cool, cool_json, eventually


def test_a_cluster_forgets_and_expires_as_a_model_does(cluster):
    problem = problem_for("filter", listed=True, limit=30, expiry={"idle_events": 40})
    model, client = Model(problem), cluster.start(problem, 2)
    tasks, targets, features = events_for(problem, [*drawn(30), *passing(600)])
    table = pd.DataFrame({"task": [name for (name,) in tasks], "target": targets} | features)
    table.to_csv(file := cluster.folder / "events.csv", index=False)
    model.learn(file), cluster.cool("replay", file, "--batch-size", 50)
    assert model.forget(GONE, "t150") == client.forget(GONE, "t150") == 2
    assert not traces(cluster.state)
    for crash in (False, True):
        if crash:  # its problem file still lists the name
            cluster.kill(cluster.coordinator), cluster.start_coordinator()
        later = events_for(problem, passing(100, seed=crash), crash)
        assert client.learn(*later).tolist() == model.learn(*later).tolist()
    assert_same(client, model)


def test_a_site_forgets_through_its_coordinator_and_other_sites_follow(cluster):
    problem, address = problem_for("filter", listed=True), f"127.0.0.1:{closed_port()}"
    cluster.start_coordinator(problem=problem)
    served = cluster.folder / "served"
    cluster.spawn("site", "--coordinator", cluster.address, "--state", served, "--listen", address)
    with (
        Site(cluster.address, folder := cluster.folder / "site", sync_every=None, wait=120) as site,
        Client(address, wait=120) as client,
    ):
        for each in (site, client):
            each.learn(*events_for(problem, [GONE, "n0", "n2", "Mr-Unlisted"]))
        site.sync()
        site.learn(*events_for(problem, [GONE, "n0"]))
        assert cool_json("forget", GONE, "--coordinator", address)["forgotten"] == 1
        assert not traces(served)
        assert not traces(cluster.state)
        site.sync()
        assert not traces(folder)
        assert held(site)["n0"][0] == 3
        assert site.forget("Mr-Unlisted") == 1
        eventually(lambda: not traces(served, "Mr-Unlisted"))
        assert not traces(folder, "Mr-Unlisted")
        assert not traces(cluster.state, "Mr-Unlisted")
    cluster.kill(cluster.coordinator)
    site = Site(cluster.address, folder, sync_every=None, wait=0)
    with site, pytest.raises(UnavailableError, match="forgets through its coordinator"):
        site.forget("n0")


def test_a_site_that_was_away_for_a_forget_and_a_migration_follows_both(cluster):
    problem = problem_for("filter", listed=True)
    cluster.start_coordinator(problem=problem)
    with Site(
        cluster.address, folder := cluster.folder / "site", sync_every=None, wait=120
    ) as site:
        site.learn(*events_for(problem, [GONE, "Mr-Unlisted", "stays"]))
        site.sync()
        site.learn(*events_for(problem, [GONE, "Mr-Unlisted", "stays", "n0"]))
        cluster.client().forget(GONE)
        cluster.kill(cluster.coordinator)
        tasks = {"names": ["new", "n4", "n3", "n2", "n0"], "limit": 50}
        later = problem_for("filter", tasks=tasks, expiry={"idle_events": 99})
        cluster.problem_file.write_text(later.to_toml())
        old, cluster.state = cluster.state, cluster.folder / "migrated"
        cool("migrate", old, "--problem", cluster.problem_file, "--output", cluster.state)
        cluster.start_coordinator()
        cluster.client().forget("Mr-Unlisted")
        with pytest.warns(UserWarning, match="started again"):
            site.sync()
        assert {task: row[0] for task, row in held(site).items() if row[0]} == {"n0": 1, "stays": 2}
        assert not any(traces(p, n) for p in (folder, cluster.state) for n in (GONE, "Mr-Unlisted"))


def test_a_learner_wipes_its_rows_when_it_is_told_to_begin_again():
    service = LearnerService()
    service.shard = shard = Shard(problem_for("filter"))
    begin, row = ReceiveRequest(session=1, begin_for=shard.id), np.ones(shard._rows.shape[1])
    send = ReceiveRequest(session=1, slots=pack_ints(np.zeros(1)), rows=pack_floats(row))
    answers = service.Receive(iter([begin, send, begin]), None)
    assert [shard._rows.any() for _ in answers] == [False, True, False]
