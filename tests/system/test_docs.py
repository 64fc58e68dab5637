"""The manual keeps in step with the tables in the code."""

import re

from harness import BINARY, ROOT, run

PAGES = [ROOT / "README.md", *ROOT.glob("docs/*.md")]


def options():
    """(letter, name, default) for each row of the option table."""
    row = r"(?m)^  (?:-(\w),|   ) --([\w-]+).*?(?: \(default: (.*)\))?$"
    return re.findall(row, run(BINARY, "--help"))


def test_the_man_page_has_each_option_and_no_other():
    page = (ROOT / "docs/fatcache.1").read_text().replace("\\-", "-")
    entries = page.partition(".SH OPTIONS")[2].partition(".SH")[0].split(".TP\n")[1:]
    found = []
    for entry in entries:
        letter = re.match(r"\.BR? -(\w) ", entry)
        default = re.search(r"Default: (\S+)\.\n", entry)
        name = re.search(r"--([\w-]+)", entry)[1]
        found.append((letter[1] if letter else "", name, default[1] if default else ""))
    assert found == options() and len(found) > 20


def test_the_flags_page_has_each_option_and_no_other():
    row = r"(?m)^\| (?:`-(\w)` (?:`-\?` )?)?`--([\w-]+)[^`]*` \| ?(\S*) \|"
    assert re.findall(row, (ROOT / "docs/flags.md").read_text()) == options()


def test_the_stats_page_has_each_name_and_each_declared_meaning(start):
    page = (ROOT / "docs/stats.md").read_text()
    memory_table = "".join(re.findall(r"\| `budget_.*", (ROOT / "docs/failures.md").read_text()))
    server = start()
    server.fill("k", 1, 1)
    for group in ("", "settings", "slabs", "items"):
        for name in server.stats(group):
            assert f"`{name.rpartition(':')[2]}`" in page + memory_table
    headers = "".join(path.read_text() for path in ROOT.glob("src/**/*.h")).replace("\\\n", "")
    rows = re.findall(r'(?m)^#define [A-Z_]+\(X\)(.*)', headers)
    declared = re.findall(r'X\((\w+),[^"]*"([^"]*)"\)', "".join(rows))
    assert len(declared) > 80
    for name, meaning in declared:
        assert f"| `{name}` | {meaning} |" in page or f"| `{name}` |" in memory_table


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", page.read_text())
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_links_lead_somewhere():
    for page in PAGES:
        for name, anchor in re.findall(r"\]\(([^)#:]*)#?([^)#:]*)\)", page.read_text()):
            target = page.parent / name if name else page
            assert target.exists(), f"{page.name}: {name}"
            assert not anchor or anchor in anchors(target), f"{page.name}: {name}#{anchor}"


def test_the_manual_installs_this_releases_package():
    text = "".join(page.read_text() for page in PAGES)
    assert set(re.findall(r"build/fatcache_([^_]*)_", text)) == {run(BINARY, "-V").split()[1]}
