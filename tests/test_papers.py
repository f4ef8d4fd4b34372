from benchmarks.harness.publish import publish
from benchmarks.papers import __main__ as papers
from benchmarks.papers.claims import Claim


def test_only_a_listed_claim_that_fails_makes_the_run_fail(monkeypatch, capsys):
    for claim, code, verdict in (
        (Claim("a", "", "", True), 0, "| yes |"),
        (Claim("a", "", "", False, "a reason"), 0, "| no: a reason |"),
        (Claim("a", "", "", False), 1, "NO LONGER"),
    ):
        monkeypatch.setattr(papers, "PAPERS", {"Someone": lambda _, claim=claim: [claim]})
        assert papers.main(["--quick"]) == code
        assert verdict in capsys.readouterr().out


def test_publishing_replaces_tables_and_merges_targets(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("### Targets\n\n| a | 1 |\n| b | 2 |\n\n### Speed\n\n| old |\n\nWords.\n\n### New\n\nEnd.\n")
    publish("### Speed\n\n| new |\n\n### New\n\n| first |\n\n### Targets\n\n| b | 3 |\n| c | 4 |\n", tmp_path)
    assert page.read_text() == (
        "### Targets\n\n| a | 1 |\n| b | 3 |\n| c | 4 |\n\n"
        "### Speed\n\n| new |\n\nWords.\n\n### New\n\n| first |\n\nEnd.\n"
    )
