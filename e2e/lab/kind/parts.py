"""kind's node image, the images that kubeadm asks for, and the disk of the machine that runs them under podman."""

import json
import re
import shutil
from pathlib import Path

from e2e.lab import archives, binaries, cache, disks, images, processes, rootfs
from e2e.lab.images import Image
from e2e.lab.kernels import Kernel

REPOSITORY = "localhost"
VERSION = f"v{binaries.PREBUILT_VERSION}"
ETCD_TAG = "3.7.0"  # kubeadm chooses etcd's flags by the tag.
NODE_REFERENCE = f"{REPOSITORY}/memoffload-kind-node:lab"

# The machine, the node and the control plane's image share one Debian system.
_PACKAGES = (
    *("systemd", "systemd-sysv", "dbus", "kmod", "mount", "procps", "iproute2", "iptables", "nftables", "conntrack"),
    *("ethtool", "jq", "runc", "podman", "containernetworking-plugins", "python3-minimal"),
)
_IN_PODS = ("kube-apiserver", "kube-controller-manager", "kube-scheduler", "kube-proxy")
_ON_THE_NODE = ("kubeadm", "kubelet", "kubectl")
_UNITS = ("containerd", "kubelet", "undo-mount-hacks")
_FOR_EMULATION = "[Manager]\nDefaultEnvironment=GOGC=400\nDefaultTimeoutStartSec=300\n"
_HERE = Path(__file__).resolve().parent


def system() -> Path:
    return rootfs.tarball("kind node", _PACKAGES)


def control_plane_image() -> Image:
    """One image with every program, under each of the names that kubeadm gives them."""
    base, kubernetes, etcd = system(), binaries.kubernetes_for_kind(), binaries.newest_etcd()
    first, *others = [*(f"{REPOSITORY}/{name}:{VERSION}" for name in _IN_PODS), f"{REPOSITORY}/etcd:{ETCD_TAG}"]

    def build(directory: Path, log: Path) -> None:
        tree = rootfs.extract(base, directory.parent / "tree", log)
        for name in _IN_PODS:
            shutil.copy(kubernetes / name, tree / "usr/local/bin")
        shutil.copy(etcd, tree / "usr/local/bin/etcd")
        archives.write_image(directory / "image.tar", first, _layer(tree, log), ["sh"], others)

    inputs = [base.parent.name, kubernetes.name, etcd.parent.name, *others]
    return Image(first, cache.entry("image-kind-plane", inputs, "packing kind's control plane", build) / "image.tar")


def system_disk(kernel: Kernel) -> Path:
    """Debian with podman and kind. The node image is in podman's store already, since a guest would take minutes."""
    base, kind, node_image, wrapper = system(), binaries.kind(), _node_image(), _HERE / "podman.sh"

    def build(directory: Path, log: Path) -> None:
        work = directory.parent
        tree = rootfs.extract(base, work / "tree", log)
        shutil.copytree(kernel.modules, tree / "usr/lib/modules" / kernel.release, symlinks=True)
        shutil.copy(kind, tree / "usr/local/bin")
        Path(shutil.copy(wrapper, tree / "usr/local/bin/podman")).chmod(0o755)
        storage = ["--storage-driver=overlay", f"--root={tree}/var/lib/containers/storage", f"--runroot={work}/run"]
        pull = ["buildah", *storage, "pull", f"docker-archive:{node_image}"]
        processes.run([*processes.CONTAINED, *pull], log, env={"TMPDIR": str(work)})
        disks.make_disk(tree, directory / "disk.img", log)

    inputs = [base.parent.name, kernel.release, kind.parent.name, node_image.parent.name, wrapper.read_text()]
    return cache.entry("system-disk-kind", inputs, "making the disk that kind runs on", build) / "disk.img"


def _node_image() -> Path:
    """kind's own entrypoint, units and settings, with the lab's containerd and Kubernetes and Debian's runc."""
    base, source = system(), binaries.kind_source()
    kubernetes, containerd = binaries.kubernetes_for_kind(), binaries.containerd()

    def build(directory: Path, log: Path) -> None:
        tree = rootfs.extract(base, directory.parent / "tree", log)
        processes.run(["cp", "--recursive", "--no-preserve=mode", f"{source}/images/base/files/.", tree], log)
        for script in (*tree.glob("usr/local/bin/*"), *tree.glob("kind/bin/*")):
            script.chmod(0o755)
        for program in containerd.iterdir():
            shutil.copy(program, tree / "usr/local/bin")
        for name in _ON_THE_NODE:
            shutil.copy(kubernetes / name, tree / "usr/bin")
        shutil.copytree(tree / "usr/lib/cni", tree / "opt/cni/bin")
        _configure(tree, containerd)
        _enable_only_kinds_units(tree)
        command = ["/usr/local/bin/entrypoint", "/sbin/init"]
        archives.write_image(directory / "image.tar", NODE_REFERENCE, _layer(tree, log), command)

    inputs = [base.parent.name, source.name, kubernetes.name, containerd.name, Path(__file__).read_text()]
    return cache.entry("image-kind-node", inputs, "packing kind's node image", build) / "image.tar"


def _configure(tree: Path, containerd: Path) -> None:
    config = tree / "etc/containerd/config.toml"
    config.write_text(re.sub(r'(?<=sandbox_image = ")[^"]+', images.SANDBOX_REFERENCE, config.read_text()))
    spec = json.loads(processes.output_of([containerd / "ctr", "oci", "spec"]))
    del spec["process"]["rlimits"]
    # One node needs no network daemon, so kind's is left out.
    addresses = {"type": "host-local", "subnet": "10.244.0.0/24", "routes": [{"dst": "0.0.0.0/0"}]}
    pod_network = {"cniVersion": "1.0.0", "name": "pods", "plugins": [{"type": "ptp", "ipam": addresses}]}
    shutil.rmtree(tree / "etc/cni", ignore_errors=True)
    texts = {
        "etc/containerd/cri-base.json": json.dumps(spec),
        "etc/cni/net.d/pods.conflist": json.dumps(pod_network),
        "etc/systemd/system.conf.d/emulation.conf": _FOR_EMULATION,
        "kind/version": VERSION,
    }
    for name, text in texts.items():
        (tree / name).parent.mkdir(parents=True, exist_ok=True)
        (tree / name).write_text(text)
    (tree / "etc/kubernetes/manifests").mkdir(parents=True)


def _enable_only_kinds_units(tree: Path) -> None:
    """A login prompt would take the console, on which kind waits for systemd's last line."""
    for link in (*tree.glob("etc/systemd/system/*.wants/*"), *tree.glob("**/system/multi-user.target.wants/getty*")):
        link.unlink()
    for unit in _UNITS:
        link = tree / f"etc/systemd/system/multi-user.target.wants/{unit}.service"
        link.parent.mkdir(exist_ok=True)
        link.symlink_to(f"../{unit}.service")


def _layer(tree: Path, log: Path) -> bytes:
    archive = tree.with_suffix(".tar")
    processes.run(["tar", "--create", "--numeric-owner", "--file", archive, "--directory", tree, "."], log)
    return archive.read_bytes()
