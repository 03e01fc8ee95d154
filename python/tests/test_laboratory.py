"""Rules, `explain` and `equiv`."""

import shutil
from html.parser import HTMLParser

import pytest

import dollop
from dollop import _0, _1

SLOW = "fn slow(n) { sum(repeat(2, n)) }; x -> slow(x)"
MARKUP = "</pre></iframe><script>alert('&amp;')</script>"


def parsed(html):
    """The tags with their attributes, and the text."""
    parser, tags, texts = HTMLParser(), [], []
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.handle_data = texts.append
    parser.feed(html)
    return tags, "".join(texts)


def test_a_rule_fires_and_explain_says_so():
    function = dollop.compile(SLOW, rules="rule quick: slow(?n) => ?n * 2")
    assert function(2**50) == 2**51
    assert "quick" in dollop.explain(function).rules_used
    assert "quick" not in dollop.explain(SLOW).rules_used


def test_a_false_rule_is_refuted():
    verdicts = dollop.Rules("rule unsorted: sort(?xs) => ?xs\nrule same: ?a + 0 => ?a  if int(?a)").check()
    assert [verdict.finding for verdict in verdicts] == ["refuted", "holds"]
    assert not verdicts and "unsorted" in repr(verdicts)
    with pytest.raises(dollop.Error) as caught:
        dollop.Rules("rule bad: 1 => ?x", name="my.rules").check()
    assert (caught.value.kind, caught.value.location.file) == ("rule", "my.rules")


@pytest.mark.skipif(not shutil.which("z3"), reason="it needs z3")
def test_a_true_rule_is_proved():
    verdicts = dollop.Rules("rule same: ?a + 0 => ?a  if int(?a)").prove()
    assert verdicts and repr(verdicts).startswith("proved")


def test_equiv_takes_source_and_thunks():
    assert dollop.equiv("a - b", "b - a").finding == "refuted"
    assert dollop.equiv(_0 * 2 + _1, "(x, y) -> x * 2 + y")
    assert not dollop.equiv(_0 - _1, _1 - _0)


def test_text_stays_text_in_a_notebook():
    rules = dollop.Rules(f'rule loud: str(?x) => "{MARKUP}"', name=MARKUP)
    for shown in (rules, rules.check(), dollop.equiv("a", f'"{MARKUP}"')):
        tags, text = parsed(shown._repr_html_())
        assert {tag for tag, _ in tags} == {"pre", "b"} and MARKUP in text

    [(tag, attributes)], _ = parsed(dollop.explain(f'x -> x ++ "{MARKUP}"', name=MARKUP)._repr_html_())
    tags, text = parsed(attributes["srcdoc"])
    assert tag == "iframe" and "sandbox" in attributes
    assert "script" not in {tag for tag, _ in tags} and MARKUP in text
