"""A cluster that kind makes with podman, control plane and all, inside one virtual machine."""

import json
import os
from contextlib import ExitStack
from pathlib import Path
from typing import Self

import yaml

from e2e.lab import binaries, cache, cluster, disks, images, kernels, network, node, profiles, progress
from e2e.lab.kind import parts
from e2e.lab.relay import relay
from e2e.lab.shell import Shell

_API_PORT = 6443
_START_SECONDS = 1800
_CONFIG, _KUBECONFIG = "/etc/kind.yaml", "/etc/kind.kubeconfig"
_CONTAINERD, _PATCHES = "/var/lib/containerd", "/etc/kubeadm-patches"
_STATIC_PODS = ("etcd", "kube-apiserver", "kube-controller-manager", "kube-scheduler")


class KindCluster:
    env: dict[str, str]
    """This process's environment, with KUBECONFIG and with the lab's kubectl and helm first on PATH."""
    machine: Shell
    """What podman runs on. The node is a container there."""
    product_image: str
    workload_image: str

    def __enter__(self) -> Self:
        cluster.check_host()
        kernel, product, workloads = kernels.prepare(profiles.LAB.kernel), images.product(), images.workloads()
        self.product_image, self.workload_image = product.reference, workloads.reference
        preloaded = [parts.control_plane_image(), images.sandbox(kernel), product, workloads]
        hardware = node.Hardware(kernel, parts.system_disk(kernel), disks.image_disk(preloaded, "image-disk-kind"))
        logs = cache.log_directory("kind")
        with ExitStack() as stack:
            namespace = stack.enter_context(network.namespace(logs))
            files = node.system_files() | {_CONFIG.lstrip("/"): _config().encode()} | _static_pod_patches()
            with progress.step("booting the machine"):
                self.machine = stack.enter_context(node.boot(hardware, namespace, files, logs))
            with progress.step(f"kind create cluster (its log is in {logs})"):
                options = f"--config {_CONFIG} --image {parts.NODE_REFERENCE} --kubeconfig {_KUBECONFIG} --wait 10m"
                command = f"KIND_EXPERIMENTAL_PROVIDER=podman kind create cluster {options} --retain -v 3"
                self.machine.run(f"set -o pipefail; {command} 2>&1 | tee /var/log/lab/kind.log", timeout=_START_SECONDS)
            port = stack.enter_context(relay(namespace, _API_PORT, network.NODE_ADDRESS))
            self._reach(port, stack.enter_context(cache.work_directory("kind")))
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def _reach(self, port: int, work: Path) -> None:
        """kind's certificate is valid for `localhost`."""
        theirs, kubeconfig = self.machine.read(_KUBECONFIG), work / "kubeconfig"
        kubeconfig.write_text(theirs.replace(f"{network.NODE_ADDRESS}:{_API_PORT}", f"localhost:{port}"))
        path = f"{binaries.kubernetes_for_kind()}:{binaries.helm()}:{os.environ['PATH']}"
        self.env = {**os.environ, "KUBECONFIG": str(kubeconfig), "KUBECACHEDIR": str(work / "cache"), "PATH": path}


def _config() -> str:
    """e2e/kind.yaml, and what it takes to do without a registry and with an emulated CPU."""
    config = yaml.safe_load((cache.CHECKOUT / "e2e/kind.yaml").read_text())
    config["nodes"][0]["extraMounts"] += [{"hostPath": path, "containerPath": path} for path in (_CONTAINERD, _PATCHES)]
    config["networking"] = {
        "apiServerAddress": network.NODE_ADDRESS,
        "apiServerPort": _API_PORT,
        "disableDefaultCNI": True,
    }
    alone = {"extraArgs": {"leader-elect": "false"}}  # A late renewal of its lease would end the program.
    patches = (
        {
            "kind": "ClusterConfiguration",
            "imageRepository": parts.REPOSITORY,
            "featureGates": {"PublicKeysECDSA": True},  # With RSA keys, TLS handshakes time out.
            "etcd": {"local": {"imageTag": parts.ETCD_TAG, "extraArgs": {"unsafe-no-fsync": "true"}}},
            "apiServer": {"timeoutForControlPlane": "15m", "extraArgs": {"enable-priority-and-fairness": "false"}},
            "controllerManager": alone,
            "scheduler": alone,
        },
        {"kind": "InitConfiguration", "skipPhases": ["preflight", "addon/coredns"], "patches": {"directory": _PATCHES}},
    )
    return yaml.safe_dump(config | {"kubeadmConfigPatches": [yaml.safe_dump(each) for each in patches]})


def _static_pod_patches() -> dict[str, bytes]:
    """kubeadm's probes would kill a program that takes minutes to start. Go is told to collect garbage less often."""
    probes = dict.fromkeys(("startupProbe", "livenessProbe", "readinessProbe"))
    settings = probes | {"env": [{"name": "GOGC", "value": "400"}]}
    patches = {name: {"spec": {"containers": [{"name": name, **settings}]}} for name in _STATIC_PODS}
    return {f"{_PATCHES.lstrip('/')}/{name}.json": json.dumps(patch).encode() for name, patch in patches.items()}
