"""What the agent makes of kernels that differ from the lab's."""

import errno

import pytest

from memoffload_agent.kernel import files, host
from memoffload_agent.kernel.aging_probe import Aging


@pytest.mark.parametrize(("refused", "chosen"), [("none", "max"), ("max", "200")])
def test_it_asks_for_anonymous_memory_alone_where_the_kernel_takes_that(made_up, monkeypatch, refused, chosen):
    def write_once(_, text):
        if text.endswith(refused):
            raise OSError(errno.EINVAL, "Invalid argument")

    monkeypatch.setattr(files, "write_once", write_once)
    assert host.probe(made_up.paths).anon_swappiness == chosen


@pytest.mark.parametrize("aging", Aging)
def test_page_ages_are_not_used_where_the_probe_finds_that_they_hide_use(made_up, aging):
    made_up.write("sys/kernel/mm/lru_gen/enabled", "0x0007")
    made_up.write("lru_gen", "")
    assert host.probe(made_up.paths, probe_aging=lambda: aging).page_ages.available == (aging is not Aging.HIDES_USE)
