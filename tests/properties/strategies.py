"""Text that is nearly right gets further into a parser than text that is random."""

from hypothesis import strategies as st

LABEL = st.text("abn01", min_size=1, max_size=5)
COUNT = st.integers(0, 1 << 48)
_ODD = ["", " ", "\n", "\t", "\r", "\0", "-", ".", "é", "²", "\u0663", "\u2028", "\udc80", "9" * 30]


def soup(*words):
    """The words of a format in any order, among characters that trip parsers up."""
    return st.lists(st.sampled_from([*words, *_ODD]), max_size=8).map("".join) | st.text(max_size=12)


def damaged(text, *words):
    """The text, with a stretch of it replaced."""
    cuts = st.tuples(st.integers(0, len(text)), st.integers(0, 12), soup(*words))
    return cuts.map(lambda cut: text[: cut[0]] + cut[2] + text[cut[0] + cut[1] :])


def decimals(most, places):
    return st.integers(0, most * 10**places).map(lambda n: f"{n // 10**places}.{n % 10**places:0{places}}")


def outcome(documented, parse, *arguments):
    """What was parsed, or the documented error. Any other error fails the test."""
    try:
        return parse(*arguments)
    except documented as error:
        return error
