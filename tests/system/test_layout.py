"""Includes and calls point down, between folders and within them."""

import graphlib
import re

from harness import ROOT

SOURCE = ROOT / "src"
FOLDERS = ["", "config", "restart", "net", "proto", "insight", "store", "device", "util"]
STORE_FOLDERS = ["", "saved", "space", "sizing", "policy", "entries", "flash", "memory", "index",
                 "common"]


def includes():
    """From each module, as its path less the ending, to those that its files include."""
    graph = {}
    for path in SOURCE.rglob("*.[ch]"):
        module = str(path.relative_to(SOURCE).with_suffix(""))
        names = re.findall(r'(?m)^#include "(.*)\.h"', path.read_text())
        graph.setdefault(module, set()).update(set(names) - {module})
    return graph


def calls():
    """From each module to those that define the functions that it names, whatever it includes."""
    code = {}
    for path in SOURCE.rglob("*.[ch]"):
        module = str(path.relative_to(SOURCE).with_suffix(""))
        bare = re.sub(r'(?s)/\*.*?\*/|"(?:\\.|[^"\\\n])*"', "", path.read_text())
        code[module] = code.get(module, "") + bare
    definition = r"(?m)^(?!static|typedef)\w[^;(){}]*?(\w+)\([^;{}]*\) \{$"
    home = {name: module for module in code for name in re.findall(definition, code[module])}
    assert home["engine_create"] == "device/fc_engine_choice" and len(home) > 500
    # A name after `.` or `->` is a member's, and a function that is only declared is not called.
    uses = {module: re.findall(r"(?<![\w.>])(\w+)\(", "".join(re.findall(r"(?m)^ .*", text)))
            for module, text in code.items()}
    return {module: {home[name] for name in names if name in home} - {module}
            for module, names in uses.items()}


def folder_of(module):
    return module.partition("/")[0] if "/" in module else ""


def test_no_modules_include_each_other():
    assert len(list(graphlib.TopologicalSorter(includes()).static_order())) > 80


def test_no_module_calls_one_that_calls_or_includes_it():
    called = calls()
    graph = {module: names | called[module] for module, names in includes().items()}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) > 80


def test_a_folder_includes_only_those_below_it_and_the_store_only_by_its_interface():
    for module, names in includes().items():
        for name in names:
            assert FOLDERS.index(folder_of(name)) >= FOLDERS.index(folder_of(module)), module
            if folder_of(name) == "store" != folder_of(module):
                assert name == "store/fc_store", module


def test_a_folder_of_the_store_includes_only_those_below_it():
    def depth(module):
        return STORE_FOLDERS.index(folder_of(module.removeprefix("store/")))

    for module, names in includes().items():
        for name in names:
            if folder_of(module) == folder_of(name) == "store":
                assert depth(name) >= depth(module), f"{module} includes {name}"


def test_no_module_of_the_store_reaches_one_part_through_another():
    owners = {"entries": "entries", "slabs": "slab_table", "regions": "region", "hot": "hot_tier",
              "memory_slabs": "memory_slab", "oversized": "oversized", "slab_writer": "slab_writer",
              "fetches": "item_fetch", "waits": "read_wait", "policy": "policy", "index": "itemx"}
    parts = "|".join([*owners, "slab_pool", "pool", "context", "device", "undo_log", "header"])
    found = [(path, holder, part) for path in SOURCE.glob("store/**/*.[ch]")
             for holder, part in re.findall(rf"\b({'|'.join(owners)})(?=(?:->|\.)({parts})\b)",
                                            path.read_text())]
    assert len(found) > 100
    for path, holder, part in found:
        is_own = owners[holder] == path.stem.removeprefix("fc_")
        assert is_own, f"{path.name}: {holder}->{part}"


def test_the_policy_can_reach_no_device():
    graph, reached, frontier = includes(), set(), {"store/policy/fc_policy"}
    while frontier:
        reached |= frontier
        frontier = set().union(*(graph[name] for name in frontier)) - reached
    assert "store/flash/fc_region" in reached and "device" not in map(folder_of, reached)
