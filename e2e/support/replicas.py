"""Deployments on the shop's node, for what replicas get from each other."""

import json
from collections.abc import Mapping
from typing import Any

from e2e.support import evidence, waiting
from e2e.support.sample_shop import Shop

FAR_MEMORY = "--set=limits.allowedTiers={FarMemory,Zswap,Swap}"
REGIONS = "popular.py --mib 64 --used 25 --skew 0 --rate 3000"
PAGES = "pages.py --mib 64 --hot 25"


def deploy(shop: Shop, name: str, app: str, /, **programs: str) -> str:
    """One container for each program, run by another user than root. Returns the pod, once its memory is filled."""
    containers = [shop.container(own, f"exec python3 -S /workloads/{program}") for own, program in programs.items()]
    pod = shop.pod(name, app, containers, securityContext={"runAsUser": 1000})
    labels = pod["metadata"]["labels"] | {"deployment": name}
    spec = {"selector": {"matchLabels": labels}, "template": {"metadata": {"labels": labels}, "spec": pod["spec"]}}
    shop.kube.apply({"apiVersion": "apps/v1", "kind": "Deployment", "metadata": {"name": name}, "spec": spec})
    return _newcomer(shop, name, set())


def add_replica(shop: Shop, name: str) -> str:
    before = set(_pods(shop, name))
    shop.kube.kubectl("patch", "deployment", name, "-p", json.dumps({"spec": {"replicas": len(before) + 1}}))
    return _newcomer(shop, name, before)


def left_dram(shop: Shop, pod: str, container: str | None = None) -> int:
    """Its anonymous memory in far memory and in zswap, by the node's cgroup files."""
    directory = shop.directory(pod, container)
    numa_stat, stat = shop.read_files([f"{directory}/memory.numa_stat", f"{directory}/memory.stat"]).values()
    return evidence.far_anon(numa_stat) + int(stat.partition("\nzswapped ")[2].split()[0])


def assignments(shop: Shop, pod: str) -> dict[str, Any]:
    return {
        each["container"]: each for each in shop.kube.get("mon", shop.node)["spec"]["assignments"] if each["pod"] == pod
    }


def _pods(shop: Shop, name: str) -> Mapping[str, Any]:
    return {each["metadata"]["name"]: each for each in shop.kube.get("pods", f"--selector=deployment={name}")["items"]}


def _newcomer(shop: Shop, name: str, before: set[str]) -> str:
    (pod,) = waiting.until(f"{name} has a new pod", lambda: _pods(shop, name).keys() - before)
    shop.kube.wait_ready(f"pod/{pod}")
    count = len(_pods(shop, name)[pod]["spec"]["containers"])
    waiting.until(
        f"{pod} is filled", lambda: shop.kube.kubectl("logs", "--all-containers", pod).count("ready") == count
    )
    return pod
