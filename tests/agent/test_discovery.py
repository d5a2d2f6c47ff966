import errno
import os
import shutil

import pytest

from memoffload.api import policy, settings
from memoffload_agent.assignments import Assignment, Assignments, Names
from memoffload_agent.kernel import files, host, lru_gen, parsers, tree
from tests.agent import made_up_node

UID = "0b5f0c1e-7d2a-4c3b-9e8f-123456789abc"
UID_ = UID.replace("-", "_")
ID = "ab" * 32
KIND = "kubelet.slice/kubelet-kubepods.slice/kubelet-kubepods-burstable.slice/kubelet-kubepods-burstable"


@pytest.mark.parametrize(
    "path",
    [
        f"kubepods.slice/kubepods-pod{UID_}.slice/cri-containerd-{ID}.scope",
        f"kubepods.slice/kubepods-besteffort.slice/kubepods-besteffort-pod{UID_}.slice/crio-{ID}.scope",
        f"kubepods.slice/kubepods-burstable.slice/kubepods-burstable-pod{UID_}.slice/docker-{ID}.scope",
        f"{KIND}-pod{UID_}.slice/cri-containerd-{ID}.scope",
        f"kubepods/pod{UID}/{ID}",
        f"kubepods/burstable/pod{UID}/crio-{ID}",
        f"kubelet/kubepods/besteffort/pod{UID}/{ID}",
        f"podruntime/kubepods/pod{UID}/{ID}",
    ],
)
def test_container_is_found_under_every_driver_and_runtime(cgroups, path):
    cgroups.add(path)
    pod = path.rpartition("/")[0]
    for decoy in (f"crio-conmon-{ID}.scope", f"crio-conmon-{ID}", ID[:12], f"{ID}0"):
        cgroups.add(f"{pod}/{decoy}")
    assert cgroups.containers() == {tree.ContainerRef(UID, ID): path}


def test_static_pod_is_found_by_its_hash(cgroups):
    cgroups.add(f"kubepods.slice/kubepods-pod{'c' * 32}.slice/crio-{ID}.scope")
    assert list(cgroups.containers()) == [tree.ContainerRef("c" * 32, ID)]


def test_cgroups_that_a_container_made_are_never_taken_for_another_pod(cgroups):
    cgroups.add(f"kubepods/pod{'1' * 32}/{'f' * 64}/pod{UID}/{ID}")
    cgroups.add(f"system.slice/docker-{'e' * 64}.scope/kubepods/pod{UID}/{ID}")
    assert list(cgroups.containers()) == [tree.ContainerRef("1" * 32, "f" * 64)]


def test_the_child_that_crun_adds_is_a_member(cgroups):
    cgroups.add("scope/container")
    assert [member.path for member in cgroups.open("scope").members()] == ["scope", "scope/container"]


def test_a_path_is_accepted_however_it_is_spelt(cgroups):
    cgroups.add("a/b")
    assert {cgroups.below_root(given) for given in ("a/b", "/a/b", "a/b/", f"{cgroups.root}/a/b")} == {"a/b"}
    assert tree.Tree(cgroups.root / "a").below_root("b") == "a/b"


@pytest.mark.parametrize("given", ["", "/", ".", "..", "a/../..", "missing", "a/cgroup.procs"])
def test_the_root_and_whatever_is_not_a_cgroup_below_it_are_refused(cgroups, given):
    cgroups.add("a")
    with pytest.raises(files.KernelError, match=r"not below|no cgroup"):
        cgroups.below_root(given)


def failing_with(code):
    def fail(*_):
        raise OSError(code, os.strerror(code))

    return fail


@pytest.mark.parametrize("code", [errno.ENOENT, errno.ENODEV])
def test_a_cgroup_that_goes_between_two_reads_is_gone_although_its_path_comes_back(cgroups, monkeypatch, code):
    old = cgroups.add("app", {"memory.max": "max"})
    assert old.read("memory.max", parsers.limit) is None
    shutil.rmtree(cgroups.mount / "app")
    assert cgroups.add("app", {"memory.max": "4096"}).inode != old.inode
    monkeypatch.setattr(files, "read", failing_with(code))
    with pytest.raises(files.GoneError):
        old.read("memory.max", parsers.limit)


def test_a_pressure_file_that_refuses_to_be_read_is_no_zero(cgroups, monkeypatch):
    app = cgroups.add("app", {"memory.pressure": ""})
    monkeypatch.setattr(files, "read", failing_with(errno.EOPNOTSUPP))
    with pytest.raises(files.KernelError, match="psi=1"):
        app.read("memory.pressure", parsers.stall_seconds)


@pytest.fixture
def probe(tmp_path, cgroups):
    cgroups.add("", {"memory.pressure": "some avg10=0.00 avg60=0.00 avg300=0.00 total=0"})
    (tmp_path / "meminfo").write_text("MemTotal: 8000000 kB\nSwapTotal: 0 kB\n")
    return lambda: host.probe(host.Paths(cgroups.mount, tmp_path / "lru_gen", tmp_path, tmp_path / "sys"))


def test_a_host_without_swap_can_still_drop_cache(probe):
    found = probe()
    assert (found.missing_feature, found.swap.available, found.swap_beyond_reserve) == (None, False, 0)


def test_a_disabled_memory_controller_is_the_one_reason_given(probe, cgroups):
    cgroups.add("", {"cgroup.controllers": "cpu io pids"})
    assert "cgroup_enable=memory" in probe().missing_feature.detail


@pytest.mark.parametrize(("code", "words"), [(errno.EROFS, "mounted read-write"), (errno.ENOENT, "Linux 5.19")])
def test_a_read_only_mount_is_told_from_an_old_kernel(probe, monkeypatch, code, words):
    monkeypatch.setattr(files, "write_error", lambda _: OSError(code, os.strerror(code)))
    assert words in probe().missing_feature.detail


def test_a_kernel_that_refuses_swappiness_lacks_only_that(probe, monkeypatch):
    assert probe().swappiness.available
    monkeypatch.setattr(files, "write_once", failing_with(errno.EINVAL))
    assert (probe().missing_feature, probe().swappiness.available) == (None, False)


LRU_GEN = """\
memcg     7 /docker/one/pod/app
 node     0
          4     120000         10          1 
          5      60000         20          2 
          6        500         30          3 
 node     1
          0      90000          0          0 
          1      70000          5          0 
memcg     8 /docker/one/twin
 node     0
          0       1000          0          0 
memcg     9 /docker/two/twin
 node     0
          0       1000          0          0 
"""  # noqa: W291 (the kernel ends these lines with a space)


def test_a_generation_is_as_old_as_the_birth_of_the_next():
    listing = lru_gen.Listing(LRU_GEN, 1000, whole_tree=True)
    ages = listing.ages(listing.lruvecs(["docker/one/pod/app"]))
    assert [(each.last_used, each.anon // files.PAGE) for each in ages] == [(940, 10), (999.5, 20), (930, 0)]


def test_inside_a_cgroup_namespace_ages_are_matched_only_where_that_is_certain():
    partial = lru_gen.Listing(LRU_GEN, 0, whole_tree=False)
    assert [(each.memcg, each.node) for each in partial.lruvecs(["pod/app", "twin"])] == [(7, 0), (7, 1)]
    assert lru_gen.Listing(LRU_GEN, 0, whole_tree=True).lruvecs(["pod/app"]) == []


@pytest.mark.parametrize("anon", [0, 1 << 20])
def test_a_container_whose_cgroup_stays_empty_is_reported_as_sandboxed(made_up, cgroups, anon):
    stat = f"active_anon {anon}\n" + "".join(f"{key} 0\n" for key in made_up_node.ZEROS)
    cgroups.add(f"kubepods/pod{UID}/{ID}", made_up_node.READINGS | {"memory.stat": stat})
    resolved = settings.resolve(policy.PolicySpec(selector={}), "app", policy.WorkloadClass.LATENCY_CRITICAL)
    assigned = Assignment(tree.ContainerRef(UID, ID), Names("shop", "web", "app", "test"), resolved)
    agent = made_up.start()
    agent.loop.assign(Assignments((assigned,), settings.Limits()))
    agent.run_for(130)
    (report,) = agent.report.containers.values()
    assert ("gVisor" in (report.problem or "")) == (not anon)
