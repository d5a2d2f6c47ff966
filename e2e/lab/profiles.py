"""Debian's kernels with features switched off, as other platforms have them. They imitate those, and are not theirs."""

from typing import NamedTuple

from e2e.lab.errors import LabError


class Profile(NamedTuple):
    """inside/init.sh applies the `zswap.` and `lab.` words of the command line."""

    imitates: str
    kernel: str = "6.12"
    cmdline: tuple[str, ...] = ()
    zram_mib: int = 0  # With any, it is the only swap.
    has_page_ages: bool = True
    hides_swappiness: bool = False  # From `memoffload` alone.

    @property
    def boot_words(self) -> tuple[str, ...]:
        return (*self.cmdline, "zswap.enabled=0", f"lab.zram={self.zram_mib}M") if self.zram_mib else self.cmdline


LAB = Profile("nothing")
PROFILES = {
    "zram-6.1": Profile("GKE's COS, Azure Linux", "6.1", ("lab.mglru=y",), zram_mib=1024),
    "zram-6.1-classic": Profile("EKS on 6.1", "6.1", zram_mib=1024, has_page_ages=False),
    "classic-zbud": Profile("EKS on 6.12", cmdline=("lab.mglru=n", "zswap.zpool=zbud"), has_page_ages=False),
    "locked-zram": Profile("Bottlerocket, Secure Boot", "6.12", ("lockdown=integrity",), 1024, has_page_ages=False),
    "ubuntu": Profile(
        "Ubuntu 24.04, RHEL with psi=1",
        cmdline=("zswap.zpool=zbud", "zswap.shrinker_enabled=1", "zswap.compressor=lzo", "module_blacklist=lz4"),
        hides_swappiness=True,
    ),
    "newest-6.18": Profile("Talos, GitHub's runners", "6.18", ("lab.mglru=y",)),
    "newest-7": Profile("Ubuntu 26.04", "7", ("lab.mglru=y",)),
}


def named(name: str | None) -> Profile:
    if name and name not in PROFILES:
        raise LabError(f"The lab has no profile {name}.", f"use one of {', '.join(PROFILES)}")
    return PROFILES[name] if name else LAB
