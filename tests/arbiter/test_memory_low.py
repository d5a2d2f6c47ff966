from memoffload.arbiter import memory_low

MIB = 1 << 20


def tree(wanted, **originals):
    return memory_low.of_tree(wanted, lambda path: originals.get(path.replace("/", "_"), 0))


def test_each_ancestor_covers_its_children():
    assert tree({"k/a/x": 3, "k/a/y": 4, "k/b": 5}) == {"k/a/x": 3, "k/a/y": 4, "k/a": 7, "k/b": 5, "k": 12}


def test_a_containers_own_children_do_not_multiply_its_need():
    assert tree({"k/a": 3, "k/a/x": 3, "k/a/y": 3}) == {"k/a": 3, "k/a/x": 3, "k/a/y": 3, "k": 3}


def test_nothing_falls_below_what_kubelet_set_and_its_other_children_keep_theirs():
    assert tree({"k/a": 3}, k_a=5, k=50) == {}
    assert tree({"k/a": 8}, k_a=5, k=50) == {"k/a": 8, "k": 53}
    assert tree({"k/a": 3}, k_a=5) == {"k": 5}


def test_an_amount_covers_the_need_and_rarely_changes():
    first = memory_low.amount(100 * MIB, 0)
    assert 100 * MIB < first < 115 * MIB
    assert memory_low.amount(105 * MIB, first) == memory_low.amount(95 * MIB, first) == first
    assert memory_low.amount(120 * MIB, first) > 120 * MIB
    assert memory_low.amount(50 * MIB, first) < 60 * MIB
