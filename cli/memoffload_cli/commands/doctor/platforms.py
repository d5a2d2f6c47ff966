"""What is known of each platform's nodes, from their published kernel configurations. docs/nodes.md shows this table.

It serves only to say what to expect before an install. The agent never goes by a name or a version, and probes.
"""

import re
from typing import NamedTuple

Version = tuple[int, int]
_RECLAIM, _FENCE = (5, 19), (6, 8)  # When mainline gained memory.reclaim and memory.zswap.writeback.


class Platform(NamedTuple):
    name: str
    os_image: str  # A pattern for the node's status.nodeInfo.osImage.
    values: str  # Its file in the chart's platforms/, without the suffix.
    tolerate_swap: str  # How kubelet comes to start with swap. Empty where it does already.
    profiles: tuple[str, ...]  # The lab's imitations of it.
    other_steps: tuple[str, ...] = ()
    has_zswap: bool = True
    has_zram: bool = True
    page_ages_from: Version | None = (6, 1)  # None where the agent can never use the multi-gen LRU.
    has_own_zram: bool = False
    backports_reclaim: bool = False
    provider: str = ""  # The start of the node's spec.providerID, where several clouds use the same image.


_KUBEADM = "Set `failSwapOn: false` in kubelet's configuration, and restart kubelet"
_GKE = "Use a node pool whose kubelet has `failSwapOn: false`"
_AKS = "Set `failSwapOn: false` in the node pool's kubelet configuration"
ALL = (
    Platform(
        "EKS, Amazon Linux 2023",
        "Amazon Linux 2023",
        "eks",
        "Set `failSwapOn: false` in the `NodeConfig`'s kubelet section",
        ("zram-6.1-classic", "classic-zbud", "newest-6.18"),
        page_ages_from=(6, 18),
    ),
    Platform(
        "Bottlerocket", "Bottlerocket", "bottlerocket", "", ("locked-zram",), page_ages_from=None, has_own_zram=True
    ),
    Platform(
        "GKE, Container-Optimized OS",
        "Container-Optimized OS",
        "gke",
        _GKE,
        ("zram-6.1",),
        ("GKE's `swapConfig` adds a disk, which leaves latency-critical pods only `tiers: [Swap]`",),
        has_zswap=False,
    ),
    Platform(
        "GKE, Ubuntu",
        "Ubuntu",
        "gke",
        f"{_GKE}, as `swapConfig` gives it",
        ("ubuntu",),
        ("Before Linux 6.8, the disk that `swapConfig` adds leaves latency-critical pods only `tiers: [Swap]`",),
        provider="gce:",
    ),
    Platform("AKS, Ubuntu 24.04 or later", "Ubuntu", "aks", _AKS, ("ubuntu", "newest-7"), provider="azure:"),
    Platform(
        "AKS, Azure Linux 3",
        "Azure Linux|CBL-Mariner",
        "aks",
        _AKS,
        ("zram-6.1",),
        ("Leave `swapFileSizeMB` unset, since zram must be the only swap",),
        has_zswap=False,
    ),
    Platform(
        "OpenShift, RHEL",
        "Red Hat Enterprise Linux|CentOS Stream CoreOS|AlmaLinux|Rocky Linux",
        "openshift",
        "Use OpenShift 4.21 or later, whose workers tolerate swap. Elsewhere set `failSwapOn: false`",
        ("ubuntu",),
        ("Boot with `psi=1`, on OpenShift by a `MachineConfig`'s `kernelArguments`",),
        page_ages_from=(5, 14),
        backports_reclaim=True,
    ),
    Platform(
        "Talos",
        "Talos",
        "talos",
        "",
        ("newest-6.18",),
        ("Add a `SwapVolumeConfig` with `encryption`, and a `ZswapConfig`",),
        has_zram=False,
    ),
    Platform("Flatcar", "Flatcar", "flatcar", _KUBEADM, ("zram-6.1-classic",), has_zswap=False, page_ages_from=None),
    Platform("Ubuntu, Debian and others", "", "generic", _KUBEADM, ("ubuntu", "newest-7")),
)


class Expectation(NamedTuple):
    """After the platform's steps."""

    store: str | None  # What serves the Zswap tier. None if nothing can be offloaded.
    idleness: str  # How cold memory is found.
    problem: str | None = None


def find(os_image: str, provider_id: str) -> Platform:
    return next(each for each in ALL if re.search(each.os_image, os_image) and provider_id.startswith(each.provider))


def expect(platform: Platform, kernel_release: str, architecture: str) -> Expectation:
    numbers = re.match(r"(\d+)\.(\d+)", kernel_release)
    if numbers is None:
        return Expectation(
            None, "", f"its kernel version, {kernel_release!r}, cannot be read; run `doctor` on the node"
        )
    version = int(numbers[1]), int(numbers[2])
    if version < _RECLAIM and not (platform.backports_reclaim and version >= (5, 14)):
        return Expectation(None, "", "its kernel has no memory.reclaim; use an image with Linux 5.19 or later")
    if re.search(r"\b64k\b", kernel_release):
        return Expectation(None, "", "its kernel has 64Ki pages; use the flavour with 4Ki pages")
    can_fence = platform.has_zswap and version >= _FENCE and not platform.has_own_zram
    if not (can_fence or platform.has_zram):
        return Expectation(
            None, "", "its kernel has no zram, and cannot keep zswap off the disk; use Linux 6.8 or later"
        )
    # Azure Linux builds its kernel for arm64 without the multi-gen LRU.
    lacks_mglru = "Azure Linux" in platform.name and architecture == "arm64"
    has_page_ages = platform.page_ages_from is not None and version >= platform.page_ages_from and not lacks_mglru
    return Expectation("zswap" if can_fence else "zram", "page ages" if has_page_ages else "accessed bits")
