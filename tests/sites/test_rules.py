"""What must hold under every rule: counting once, replay, agreement, and holding back."""

import shutil

import numpy as np
import pytest

from cases import assert_same, problem_of, stream_for
from coolnet import Model, Problem
from coolnet_common.model.rules.filter.setup import parts_of_row
from coolnet_learner.algorithm import LocalLearners
from sites_in_process import Hub, Spoke, assert_agree

_FEATURES = [{"name": "x"}, {"name": "z", "scale": 2}]
_OPEN = {"tasks": {"limit": 50}, "features": _FEATURES}
_FILTER = {"format": 2, "rule": {"dense": 2}}
_CROSSED = {"tasks": {"columns": ["store", "item"], "crossed": True, "limit": 50}}
_PAIRS = {"tasks": {"columns": ["from", "to"], "limit": 9}, "structure": {"name": "hemimetric"}}
PROBLEMS = {
    "paper": problem_of("shared-first", rule="paper"),
    "paper-pairs": problem_of("hemimetric", rule="paper"),
    "adaptive": Problem.from_dict(_OPEN),
    "adaptive-apart": problem_of("independent-box"),
    "adaptive-linear": problem_of("linear"),
    "filter": Problem.from_dict(_OPEN | _FILTER),
    "filter-apart": Problem.from_dict(_OPEN | _FILTER | {"structure": {"name": "independent"}}),
    "filter-pairs": Problem.from_dict(_PAIRS | {"format": 2, "weights": {"upper": 6}}),
    "filter-crossed": Problem.from_dict(_OPEN | _FILTER | _CROSSED),
}
every_problem = pytest.mark.parametrize("problem", PROBLEMS.values(), ids=PROBLEMS)


def events_of(problem, count, seed=0):
    stream = stream_for(problem, count, seed, list("abcd"))
    if not problem.tasks.crossed:
        return stream
    items = np.random.default_rng(seed).choice(list("abc"), count).tolist()
    return stream._replace(tasks=list(zip(stream.tasks, items, strict=True)))


def state_of(node):
    node.ledger.checkpoint()
    return node.ledger.store.checkpoint()


@every_problem
@pytest.mark.parametrize("hold_back", [1, 4])
def test_any_order_counts_once_replays_to_the_bit_and_agrees(network, problem, hold_back):
    hub, sites = network(problem, 3, hold_back=hold_back)
    stream, random, sent, direct = events_of(problem, 600), np.random.default_rng(1), 0, 0
    while sent < 550:
        site, action = sites[random.integers(3)], random.integers(6)
        if action < 3:
            learner = site if action else hub  # the coordinator has learners too
            count = len(learner.learn(*stream.part(sent, sent + random.integers(1, 20))))
            sent, direct = sent + count, direct + count * (learner is hub)
        else:  # it learns on while its share is under way
            site.share(hub)
            sent += len(site.learn(*stream.part(sent, sent + random.integers(1, 5))))
            if action > 3:
                site.receive(hub, round=action > 4)
    for node in (hub, *sites):
        copy = shutil.copytree(node.folder, node.folder.with_suffix(".copy"))
        assert state_of(network.open(type(node), problem, copy)) == state_of(node)
        again = shutil.copytree(node.folder, node.folder.with_suffix(".again"))
        assert state_of(network.open(type(node), problem, again)) == state_of(node)

    for site in sites * 2:
        site.sync(hub)
    held = sum(site.ledger.held_events() for site in sites)
    assert hub.status()["events"] == hub.weights().counters.sum() == sent - held
    assert sum(site["events"] for site in hub.shares.status()) == sent - held - direct
    assert hub.status()["not_finite"] == hub.status()["restarted_tasks"] == 0
    assert bool(held) == (hold_back > 1)
    for site in sites if not held else ():
        assert_agree(site, hub)


@pytest.mark.parametrize(
    "name", ["adaptive", "adaptive-apart", "filter", "filter-apart", "filter-crossed"]
)
def test_one_site_learns_as_a_model_does_and_hands_all_of_it_over(network, name):
    problem = PROBLEMS[name]
    (hub, (site,)), model, stream = network(problem, 1), Model(problem), events_of(problem, 300)
    for start in range(0, 300, 30):
        part = stream.part(start, start + 30)
        np.testing.assert_allclose(site.learn(*part), model.learn(*part), atol=1e-7)
        site.sync(hub)
    assert_agree(site, hub)
    assert_agree(model, hub, 1e-7)
    stranger = ("a", "new") if problem.tasks.crossed else "a" if problem.tasks.names else "new"
    assert hub.predict(stranger, [1, 2]).value == pytest.approx(
        model.predict(stranger, [1, 2]).value
    )


@every_problem
def test_syncs_without_events_change_nothing(network, problem):
    hub, sites = network(problem, 2)
    for number, site in enumerate(sites * 2):
        site.learn(*events_of(problem, 50, number))
        site.sync(hub)
    sites[0].sync(hub)
    before = state_of(hub)
    assert [site.sync(hub) for site in sites * 3] == [None] * 6
    assert state_of(hub) == before


@every_problem
def test_nothing_of_a_held_task_is_in_the_shares_of_others(network, problem):
    """Two worlds differ only in the events of one task, which stay too few to be shared."""
    stream = events_of(problem, 400)
    secret = stream.tasks[0]
    others = [t for t, task in enumerate(stream.tasks) if task != secret]
    worlds = []
    for secret_events in (0, 4):
        hub, (site, other) = network(problem, 2, hold_back=5)
        shares = []
        for turn, chosen in enumerate(np.array_split(others, 6)):
            if turn < secret_events:
                site.learn([secret], [7.0 + turn], stream.features[turn : turn + 1] * 3)
            tasks = [stream.tasks[t] for t in chosen]
            site.learn(tasks, stream.targets[chosen], stream.features[chosen])
            if share := site.ledger.cut():
                shares.append(share)
            other.learn(*events_of(problem, 40, turn))
            other.sync(hub)
            site.sync(hub)
        assert len(shares) > 2
        worlds.append((hub, site))
    (first, _), (second, site) = worlds
    assert_agree(first, second)
    assert site.ledger.held_events() >= 4
    before = second.status()["events"]
    site.learn([secret], [7.0], stream.features[:1])
    site.sync(second)
    assert second.status()["events"] == before + 5


def test_the_filter_merges_its_common_part_as_one_posterior(network):
    """Against the sum of what each site's information is alone, in plain linear algebra."""
    problem = Problem.from_dict(_OPEN | {"format": 2, "rule": {"dense": 3}})
    hub, sites = network(problem, 3)

    def information(node):
        rule, matrix = node.ledger.rounds.rule, np.zeros((3, 3))
        common = parts_of_row(rule.constants, rule.common)
        matrix[np.tril_indices(3)] = common.information
        matrix += np.tril(matrix, -1).T
        return np.column_stack([matrix, matrix @ common.common[:3]])

    for turn in range(3):
        prior = information(hub)
        for number, site in enumerate(sites):
            site.learn(*events_of(problem, 40, 3 * turn + number))
        expected = prior + sum(information(site) - prior for site in sites)
        for site in sites * 2:
            site.sync(hub)
        np.testing.assert_allclose(information(hub), expected, rtol=1e-8)


@pytest.mark.parametrize("name", ["paper", "adaptive", "filter"])
def test_many_sites_that_correct_the_same_error_do_not_overshoot(network, name):
    problem = PROBLEMS[name]
    (hub, sites), model, random = network(problem, 8), Model(problem), np.random.default_rng(0)
    errors = []
    for turn in range(160):
        x = random.normal(size=40)
        features = np.column_stack([x, 2 * x + random.normal(scale=0.2, size=40)])
        targets = (1 if turn < 80 else -1) + x + random.normal(scale=0.3, size=40)
        site = sites[turn % 8]
        errors.append(np.abs(site.learn(["a"] * 40, targets, features) - targets).mean())
        model.learn(["a"] * 40, targets, features)
        site.sync(hub)
    assert np.mean(errors[56:80]) < 0.4
    assert abs(hub.predict("a", [0, 0]).value - model.predict("a", [0, 0]).value) < 0.5


@pytest.mark.parametrize("name", ["paper", "adaptive", "filter", "filter-crossed"])
@pytest.mark.parametrize("hold_back", [1, 2])
def test_a_site_that_diverges_says_so_and_still_shares(network, monkeypatch, name, hold_back):
    def spoil(self, rows, events, share, forecasts, run=LocalLearners.run):
        run(self, rows, events, share, forecasts)
        rows[events.tasks[events.targets == 13], : 3 if name != "adaptive" else -1] = np.nan

    monkeypatch.setattr(LocalLearners, "run", spoil)
    hub, (site, other) = network(problem := PROBLEMS[name], 2, hold_back=hold_back)
    stream = events_of(problem, 100)
    for each in (site, other):
        each.learn(*stream)
        each.sync(hub)
    stream.targets[50] = 13
    with pytest.warns(UserWarning, match="learning diverged"):
        site.learn(*stream)
    assert (site.status()["state"], site.status()["mean_loss"]) == ("diverged", None)
    site.sync(hub)
    assert [hub.status()[key] for key in ("state", "events")] == ["healthy", 300]
    assert np.isfinite(site.learn(*events_of(problem, 50))).all()
    assert np.isfinite(hub.weights().values).all()


@every_problem
@pytest.mark.filterwarnings("ignore:learning diverged")
def test_wild_events_never_make_a_share_that_is_refused(network, problem):
    hub, sites = network(problem, 2)
    random = np.random.default_rng(0)
    for turn in range(12):
        stream = events_of(problem, 20, turn)
        for numbers in (stream.features, stream.targets):
            wild = random.random(numbers.shape) < 0.05
            numbers[wild] = np.sign(numbers[wild]) * 10 ** random.uniform(-100, 100, wild.sum())
        sites[turn % 2].learn(*stream)
        sites[turn % 2].sync(hub)
    assert hub.status()["events"] == 240


def test_the_coordinators_means_leave_out_the_sites_events(network):
    problem = problem_of("hemimetric", "posted-price")
    hub, (site,) = network(problem, 1)
    hub.learn(*events_of(problem, 30))
    before = hub.status()
    site.learn(*events_of(problem, 50))
    site.sync(hub)
    assert before["mean_reward"] == hub.status()["mean_reward"] != 0


def test_a_site_receives_only_what_moved_of_its_own_tasks(network):
    hub, (ours, theirs) = network(PROBLEMS["filter"], 2)
    ours.learn(["mine", "both"], [1, 2], np.ones((2, 2)))
    assert sorted(ours.sync(hub).names) == ["both", "mine"]
    theirs.learn(["yours", "both"], [1, 2], np.ones((2, 2)))
    theirs.sync(hub)
    assert ours.sync(hub).names == ["both"]


def test_a_large_gain_goes_in_several_shares(network):
    hub, (site,) = network(Problem.from_dict({"tasks": {"limit": 9000}}), 1)
    names = [f"{number:01000}" for number in range(7000)]
    site.learn(names, np.arange(7000) % 5)
    site.sync(hub)
    assert hub.shares.status()[0]["shares"] == 3
    assert_same(site, hub)


def test_each_kind_of_state_is_refused_by_the_other(network):
    problem = PROBLEMS["adaptive"]
    hub, (site,) = network(problem, 1)
    hub.learn(*events_of(problem, 5))
    for node, other in ((hub, Spoke), (site, Hub)):
        copy = shutil.copytree(node.folder, node.folder.with_suffix(".copy"))
        with pytest.raises(ValueError, match="a site's"):
            network.open(other, problem, copy)
