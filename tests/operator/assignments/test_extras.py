from datetime import timedelta

from memoffload_operator.assignments.extras import Extras
from memoffload_operator.capacity import offer
from tests.operator.builders import NOW, cache, meta, pod, policy

FAR = {"mode": "Enforce", "tiers": ["FarMemory"], "farMemory": {"dramBudget": 1000}}
PROFILE = {"coldAge": 120, "offloaded": 0, "idle": 0, "far": 50, "mixed": False}
OWNER = [{"kind": "StatefulSet", "name": "shards", "controller": True}]


class ReportingCluster:
    def __init__(self, spec, *names):
        self.cache = cache(policy(spec=spec))
        self.extras, self.reports, self.spec = Extras(self.cache), {}, {}
        for name in names:
            self.add(name)

    def add(self, name, owner=OWNER, image="shard:1"):
        body = pod(name, ownerReferences=owner)
        body["spec"]["containers"][0]["image"] = image
        self.cache.pods.put(body)
        return self.sync()

    def sync(self, now=NOW, **reports):
        """Stores the reports, and returns each pod's assignment as it would then be written."""
        self.reports |= reports
        self._store()
        self.cache.resolve()
        self.extras.dram_shares.divide(self.cache.policy("uid-policy"), now)
        self.spec = self.extras.add_to("node", self.cache.node_spec("node"), now).to_json()
        self._store()
        return {each["pod"]: each for each in self.spec["assignments"]}

    def _store(self):
        containers = [
            {"containerId": each["containerId"], "revision": each["revision"], "state": "Settled"} | report
            for each in self.spec.get("assignments", ())
            if (report := self.reports.get(each["pod"]))
        ]
        status = {"reportedAt": NOW.isoformat(), "containers": containers}
        self.cache.offload_nodes.put({"metadata": meta("node"), "spec": self.spec, "status": status})


def shares(assignments):
    return {name: each.get("dramBudget") for name, each in assignments.items()}


def test_the_budget_is_shared_by_popularity_and_a_restart_or_a_drift_changes_nothing():
    cluster = ReportingCluster(FAR, "hot", "cool", "new")
    first = cluster.sync(hot={"popularity": [0, 0, 800]}, cool={"popularity": [0, 800]})
    assert shares(first) == {"hot": 800, "cool": 200, "new": None}
    cluster.extras = Extras(cluster.cache)
    assert cluster.sync(hot={"popularity": [0, 0, 810]}) == first
    assert shares(cluster.sync(cool={"popularity": [0, 0, 0, 800]})) == {"hot": 200, "cool": 800, "new": None}


def test_shares_go_with_the_budget_and_with_a_silent_agent():
    cluster = ReportingCluster(FAR, "only")
    assert shares(cluster.sync(only={"popularity": [0, 10]})) == {"only": 1000}
    assert shares(cluster.sync(NOW + timedelta(hours=1))) == {"only": None}
    cluster.sync()
    cluster.cache.policies.put(policy(spec={"mode": "Enforce", "tiers": ["FarMemory"]}))
    assert shares(cluster.sync()) == {"only": None}


def test_a_new_replica_inherits_once_and_only_from_its_own_workload_and_image():
    cluster = ReportingCluster(FAR, "a", "b", "c")
    cluster.sync(
        a={"lore": PROFILE}, b={"lore": PROFILE | {"far": 90}}, c={"lore": PROFILE | {"far": 10, "coldAge": 480}}
    )
    assert cluster.add("newcomer")["newcomer"]["inherited"] == PROFILE | {"coldAge": 480}
    later = cluster.sync(a={"lore": PROFILE | {"far": 70}})
    assert [name for name, each in later.items() if "inherited" in each] == ["newcomer"]
    assert later["newcomer"]["inherited"]["far"] == 50
    assert "inherited" not in cluster.add("stranger", owner=[])["stranger"]
    assert "inherited" not in cluster.add("upgraded", image="shard:2")["upgraded"]


def test_nothing_is_inherited_where_the_policy_says_so_or_from_other_settings():
    refusing, outdated = ReportingCluster(FAR | {"inherit": False}, "a"), ReportingCluster(FAR, "a")
    refusing.sync(a={"lore": PROFILE})
    outdated.sync(a={"lore": PROFILE, "revision": "older"})
    assert not any("inherited" in each.add("newcomer")["newcomer"] for each in (refusing, outdated))


def test_far_memory_is_not_advertised_since_the_scheduler_counts_it_already():
    cluster = ReportingCluster(FAR, "a")
    cluster.sync(a={"savedBytes": 1000, "farBytes": 700})
    balance = offer.balance_of(cluster.cache.pods.group("node"), cluster.cache.offload_nodes.newest("node"), 1)
    assert balance.backed == 300
