"""Each format is printed as the kernel prints it, and must read back."""

import itertools
import json
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from memoffload_agent.kernel import disks, files, lru_gen, numa, parsers, tree, usage
from memoffload_agent.kernel.compression import RamCost
from memoffload_agent.setup import errors, kubelet
from tests.properties.strategies import COUNT, LABEL, damaged, outcome

FILE_NAME = st.lists(st.sampled_from(["a", "node", " ", "\t", "\r", "\f", "\xa0", "\u2028", "\\", "040"]), max_size=4)
PATHS = FILE_NAME.map(lambda parts: "/x" + "".join(parts))
REQUIRED = ["active_anon", "inactive_anon", "active_file", "inactive_file", "swapcached"]
REQUIRED += ["workingset_refault_anon", "workingset_refault_file"]
LRU_GEN = "memcg     7 /app\n node     0\n          4     120000         10          1 \n"
few = settings(max_examples=40)


@contextmanager
def directory_of(texts):
    with tempfile.TemporaryDirectory() as name:
        for path, text in texts.items():
            Path(name, path).parent.mkdir(parents=True, exist_ok=True)
            Path(name, path).write_text(text, errors="surrogateescape")
        yield Path(name)


@pytest.mark.parametrize(
    ("parse", "sample", "type_"),
    [
        (parsers.limit, "max\n", int | None),
        (parsers.keyed, "anon 4096\nfile 0\n", dict),
        (parsers.stall_seconds, "some avg10=0.00 total=12\nfull avg10=0.00 total=3\n", float),
        (lambda text: parsers.meminfo(text, "Zswap"), "MemTotal: 8 kB\nZswap: 4 kB\n", int),
        (parsers.swaps, "Filename\n/dev/vdb partition 2097148 512 -2\n", list),
        (parsers.memcg_blocks, LRU_GEN, dict),
        (parsers.generations, LRU_GEN.partition("\n")[2], dict),
        (parsers.node_list, "0-1,4\n", frozenset),
        (lambda text: parsers.by_node(text, "anon"), "file N0=1\nanon N0=4096 N1=0\n", dict),
        (parsers.anonymous_ranges, "7f00-7f80 rw-p 00000000 00:00 0  [heap]\n", list),
        (lambda text: usage.parse(text, 1), "".join(f"{key} 1\n" for key in REQUIRED), usage.Usage),
    ],
    ids=lambda value: value[:8] if isinstance(value, str) else "",
)
@settings(max_examples=30)
@given(data=st.data())
def test_damaged_text_gives_a_value_or_a_value_error(parse, sample, type_, data):
    assert isinstance(outcome(ValueError, parse, data.draw(damaged(sample, "=", ",", "node"))), type_ | ValueError)


def test_a_range_of_nodes_that_no_kernel_has_is_refused_before_it_is_listed():
    with pytest.raises(ValueError, match="node"):
        parsers.node_list(f"0-{10**6}")


@few
@given(st.dictionaries(LABEL, COUNT, max_size=4), COUNT, COUNT)
def test_counters_read_back(counters, some, full):
    assert parsers.keyed("".join(f"{key} {value}\n" for key, value in counters.items())) == counters
    meminfo = "".join(f"{key + ':':<16}{value:>8} kB\n" for key, value in counters.items())
    assert {key: parsers.meminfo(meminfo, key) >> 10 for key in [*counters, "Zswap"]} == counters | {"Zswap": 0}
    psi = f"some avg10=0.10 avg60=0.00 avg300=0.00 total={some}\nfull avg10=0.00 avg60=0.00 avg300=0.00 total={full}\n"
    assert parsers.stall_seconds(psi) == some / 1e6
    assert parsers.limit(f"{some}\n") == some


@few
@given(st.lists(st.tuples(PATHS, COUNT, COUNT, st.integers(-9, 32767), st.booleans()), max_size=3))
def test_swap_devices_read_back(devices):
    text = "Filename\t\t\t\tType\t\tSize\t\tUsed\t\tPriority\n"
    for path, size, used, priority, is_file in devices:
        escaped = "".join(f"\\{ord(each):03o}" if each in " \t\n\\" else each for each in path)
        text += f"{escaped:<39} {'file' if is_file else 'partition'}\t{size}\t\t{used}\t\t{priority}\n"
    assert parsers.swaps(text) == [(path, size << 10, used << 10, *rest) for path, size, used, *rest in devices]


@few
@given(st.dictionaries(st.integers(0, 12) | st.just(1023), COUNT))
def test_numa_nodes_read_back(sizes):
    runs = [[n for _, n in run] for _, run in itertools.groupby(enumerate(sorted(sizes)), lambda e: e[1] - e[0])]
    listed = ",".join(f"{run[0]}-{run[-1]}" if run[1:] else str(run[0]) for run in runs)
    assert parsers.node_list(f"{listed}\n") == sizes.keys()
    cells = "".join(f" N{node}={size}" for node, size in sizes.items())
    assert parsers.by_node(f"anon_thp N0=1\nanon{cells}\nfile N0=2\n", "anon") == sizes


@few
@given(st.lists(st.tuples(st.sampled_from(["rw-p", "rwxp", "r--p", "rw-s"]), st.none() | PATHS), max_size=6))
def test_anonymous_ranges_cover_the_private_writable_pages_and_no_other(pages):
    maps = "".join(
        f"{page:08x}-{page + 1:08x} {mode} 00000000 00:00 {f'77    {file}' if file else '0 '}\n"
        for page, (mode, file) in enumerate(pages)
    )
    found = parsers.anonymous_ranges(maps)
    expected = [page for page, (mode, file) in enumerate(pages) if mode in ("rw-p", "rwxp") and not file]
    assert list(itertools.chain(*found)) == expected
    assert all(left.stop < right.start for left, right in itertools.pairwise(found))


@few
@given(
    st.fixed_dictionaries(
        dict.fromkeys(REQUIRED, COUNT), optional=dict.fromkeys(["zswap", "zswapped", "zswpwb", "unheard_of"], COUNT)
    ),
    COUNT,
)
def test_statistics_that_disagree_or_lack_keys_give_no_negative_figure(stat, swap):
    found = usage.parse("".join(f"{key} {value}\n" for key, value in stat.items()), swap)
    assert min(found.in_zswap, found.on_device, found.refault_anon) >= 0
    in_zram, on_disk = RamCost(device_share=0.5).saved(found), RamCost().saved(found)
    assert 0 <= in_zram <= on_disk <= found.offloaded == found.in_zswap + found.on_device <= swap
    assert found.file == stat["active_file"] + stat["inactive_file"]


ROWS = st.lists(st.tuples(COUNT, COUNT, COUNT, COUNT), min_size=1, max_size=2)


@few
@given(st.dictionaries(PATHS, st.dictionaries(st.integers(0, 3), ROWS, min_size=1, max_size=2), max_size=2))
def test_each_cgroup_gets_its_own_generations(cgroups):
    text = ""
    for memcg, (path, nodes) in enumerate(cgroups.items()):
        text += f"memcg {memcg:5} {path}\n"
        for node, rows in nodes.items():
            text += f" node {node:5}\n" + "".join(" {:10} {:10} {:10}  {:10} \n".format(*row) for row in rows)
    listing = lru_gen.Listing(text, 0, whole_tree=True)
    for memcg, (path, nodes) in enumerate(cgroups.items()):
        assert listing.lruvecs([path[1:]]) == [(memcg, node, rows) for node, rows in nodes.items()]


@few
@given(damaged(LRU_GEN, "node", "x"))
def test_damaged_page_ages_give_only_a_kernel_error(text):
    with directory_of({"lru_gen": text}) as debugfs:
        found = outcome(
            files.KernelError, lambda: lru_gen.read(debugfs / "lru_gen", whole_tree=True, clock=float).lruvecs(["app"])
        )
    assert isinstance(found, files.KernelError) or all(each.rows for each in found)


@few
@given(st.lists(st.tuples(st.integers(0, 2), st.integers(0, 10**6), st.integers(0, 100)), max_size=4))
def test_a_nodes_zones_add_up(zones):
    text = ""
    for index, (node, managed, percent_free) in enumerate(zones):
        text += f"Node {node}, zone   Normal\n  pages free     {managed * percent_free // 100}\n        high     9\n"
        text += f"        spanned  {managed}\n        managed  {managed}\n        protection: (0, 0)\n"
        if managed:
            text += "      nr_zone_inactive_file 0\n  pagesets\n    cpu: 0\n              high:  378\n"
            text += f"  start_pfn:           {index << 20}\n"
    with directory_of({"zoneinfo": text}) as proc:
        found = numa.nodes(proc)
    assert found.keys() == {node for node, managed, _ in zones if managed}
    for number, node in found.items():
        own = [(managed, managed * percent // 100) for each, managed, percent in zones if each == number]
        assert node.size == sum(map(len, node.spans)) == sum(managed for managed, _ in own) * files.PAGE
        assert 0 <= node.room <= sum(free for _, free in own) * files.PAGE


@few
@given(st.lists(COUNT, max_size=17))
def test_a_disks_totals_are_read_or_unknown(fields):
    with directory_of({"stat": "".join(f"{each:8} " for each in fields)}) as disk:
        found = disks.totals(disk, 0)
    assert found is None if len(fields) < 10 else found[1] == fields[0] + fields[4]


@few
@given(
    st.lists(st.sampled_from(["kubelet", "runtime"]), max_size=2),
    st.sampled_from([[], ["burstable"], ["besteffort"]]),
    st.uuids().map(str) | st.uuids().map(lambda uid: uid.hex),
    st.binary(min_size=32, max_size=32).map(bytes.hex),
    st.sampled_from(["cri-containerd-", "crio-", "docker-", ""]),
    st.booleans(),
)
def test_a_container_is_found_wherever_kubelet_puts_it(root, qos, uid, container, runtime, systemd):
    levels = [*root, "kubepods", *qos, f"pod{uid}"]
    if systemd:
        names = itertools.accumulate((each.replace("-", "_") for each in levels), "{}-{}".format)
        levels = [f"{name}.slice" for name in names]
    pod, suffix = "/".join(levels), ".scope" * systemd
    path = f"{pod}/{runtime}{container}{suffix}"
    with directory_of({f"{path}/cgroup.procs": "", f"{pod}/crio-conmon-{container}{suffix}/cgroup.procs": ""}) as mount:
        assert tree.Tree(mount).containers() == {(uid, container): path}
    assert tree.pods_root(path) == "/".join(levels[: len(root) + 1])


@few
@given(damaged("a/b", "/", "..", "a", "x" * 300))
@example("a\0")
@example("x" * 300)
def test_any_path_is_a_cgroup_below_the_root_or_refused(given_):
    with directory_of({"a/cgroup.controllers": "", "a/b/cgroup.controllers": ""}) as mount:
        found = outcome(files.KernelError, tree.Tree(mount).below_root, given_)
    assert isinstance(found, files.KernelError) or found in ("a", "a/b")


def tolerates_swap(words, texts):
    with directory_of({"7/cmdline": "\0".join(words) + "\0"} | {f"7/root/{k}": v for k, v in texts.items()}) as proc:
        return outcome(errors.SetupError, lambda: kubelet.require_swap_tolerated(proc, is_node=True)) is None


GO_BOOLEANS = dict.fromkeys(["", "=1", "=t", "=T", "=true", "=True", "=TRUE"], True)
GO_BOOLEANS |= dict.fromkeys(["=0", "=f", "=F", "=false", "=False", "=FALSE"], False)


@settings(max_examples=60)
@given(
    st.lists(st.tuples(st.booleans(), st.booleans()), max_size=3),
    st.lists(st.sampled_from([None, True, False]), max_size=2),
    st.lists(st.tuples(st.sampled_from(["--fail-swap-on", "--fail_swap_on"]), st.sampled_from(list(GO_BOOLEANS)))),
)
@example([(False, False), (True, True)], [], [])
def test_kubelets_last_word_on_swap_counts(configurations, drop_ins, flags):
    words, texts = ["kubelet", "--config-dir=/d"], {}
    for index, (fails, joined) in enumerate(configurations):
        words += [f"--config=/{index}"] if joined else ["--config", f"/{index}"]
        texts[str(index)] = json.dumps({"failSwapOn": fails})
    texts |= {f"d/{index}.conf": json.dumps({"failSwapOn": fails}) for index, fails in enumerate(drop_ins)}
    stated = [True, *(fails for fails, _ in configurations), *(fails for fails in drop_ins if fails is not None)]
    stated += [GO_BOOLEANS[value] for _, value in flags]
    assert tolerates_swap([*words, *map("".join, flags)], texts) == (not stated[-1])


@pytest.mark.parametrize(("value", "fails"), GO_BOOLEANS.items())
def test_k3s_is_strict_however_true_is_spelt(value, fails):
    assert tolerates_swap(["k3s", "agent", f"--kubelet-arg=fail-swap-on{value}"], {}) == (not fails)
    assert tolerates_swap(["k3s"], {"etc/rancher/k3s/config.yaml": f'kubelet-arg: ["fail-swap-on{value}"]'}) != fails


@few
@given(damaged("kind: KubeletConfiguration\nfailSwapOn: true\n", "[", ": ", "!!int ", "*a"))
@example("since: 2026-13-45")
@example("failSwapOn: !!bool maybe")
def test_a_damaged_configuration_never_passes_for_a_tolerant_one(text):
    assert not tolerates_swap(["kubelet", "--config=/k"], {"k": text})
