import re


def test_metrics_add_up_after_evictions(start, make_device):
    server = start(device=make_device(8))
    server.fill("k", 20_000, 1000)
    found = server.count("k", 20_000, 1000)
    stats, slabs, items = server.stats(), server.stats("slabs"), server.stats("items")
    assert stats["curr_items"] == stats["get_hits"] == found == 20_000 - stats["evictions"]
    assert stats["hits_memory"] + stats["hits_hot"] + stats["hits_device"] == found
    assert stats["device_reads"] == stats["hits_device"] > 0
    assert 0 < stats["device_read_p50_us"] <= stats["device_read_p999_us"]
    assert 0.88 < float(stats["write_amplification"]) < 1.02
    (number,) = {name.partition(":")[0] for name in slabs if ":" in name}
    assert slabs[f"{number}:used_chunks"] == items[f"items:{number}:number"] == found
    assert slabs[f"{number}:cmd_set"] == 20_000
    assert slabs[f"{number}:total_disk_slab"] == stats["full_disk_slab"]
    assert items[f"items:{number}:evicted"] == stats["evictions"]


def test_reset_clears_counters_and_keeps_gauges(start):
    server = start()
    server.fill("k", 10, 10)
    assert server.ask("get k1|stats reset|").endswith("RESET|")
    stats = server.stats()
    assert (stats["cmd_set"], stats["get_hits"], stats["total_items"]) == (0, 0, 0)
    assert (stats["curr_items"], stats["curr_connections"]) == (10, 1)


def test_what_the_prometheus_exporter_needs_is_there(start):
    server = start()
    server.ask("set a 0 0 1|x|cas a 0 0 1 999|y|")
    stats, slabs = server.stats(), server.stats("slabs")
    assert [stats[n] for n in ("cmd_set", "cas_hits", "cas_misses", "cas_badval")] == [2, 0, 0, 1]
    assert [slabs[f"1:{n}"] for n in ("cmd_set", "cas_hits", "cas_badval")] == [2, 0, 1]
    assert all(re.fullmatch(r"\d+\.\d{6}", stats[f"rusage_{n}"]) for n in ("user", "system"))


def test_a_path_cannot_forge_a_line(start, make_device):
    server = start(device=make_device(8, "a b\r\nSTAT forged 1"))
    assert server.stats("settings")["ssd_device"].endswith(r"a\x20b\x0d\x0aSTAT\x20forged\x201")
    assert all(line[0].isdigit() for line in server.output().splitlines())


def test_no_line_is_left_out_with_every_class_in_use(start, make_device):
    server = start("-n", 32, "-f", 1.001, "-I", "8K", device=make_device(16))
    for size in range(1, 2100, 8):
        server.fill(f"{size:04}", 1, size)
    slabs = server.stats("slabs")
    assert slabs["active_slabs"] == 255 and "255:touch_hits" in slabs
    assert "-f runs out of classes" in server.output()


def test_extstores_names_have_the_devices_true_figures(start, make_device):
    server = start(device=make_device(8))
    server.fill("k", 20_000, 1000)
    found = server.count("k", 20_000, 1000)
    stats = {name.removeprefix("extstore_"): value for name, value in server.stats().items()}
    assert stats["objects_evicted"] == 20_000 - found
    assert 1030 <= stats["bytes_evicted"] / stats["objects_evicted"] < 1100
    assert 1030 <= stats["bytes_used"] / stats["objects_used"] < 1100
    assert stats["objects_written"] >= stats["objects_used"] + stats["objects_evicted"]
    assert found / 2 < stats["get_extstore"] <= stats["objects_used"] < found
    assert stats["bytes_used"] + stats["bytes_fragmented"] <= stats["limit_maxbytes"] < 8 << 20
    freed = stats["page_evictions"] + stats["page_reclaims"]
    assert stats["page_evictions"] > 0 and stats["page_allocs"] - freed == stats["pages_used"]
    assert stats["miss_from_extstore"] == stats["badcrc_from_extstore"] == 0


def test_the_figures_that_are_always_the_same_stay_so_under_load(start, make_device):
    server = start(device=make_device(8))
    for _ in range(3):
        server.fill("k", 6000, 1000)
        server.count("k", 6000, 1000)
    stats, settings = server.stats(), server.stats("settings")
    assert stats["get_oom_extstore"] == stats["extstore_compact_skipped"] == 0
    assert {n for name, n in server.stats("items").items() if name.endswith(":outofmemory")} == {0}
    names = ("udpport", "num_threads", "binding_protocol", "evictions", "cas_enabled")
    assert [settings[name] for name in names] == [0, 1, "auto-negotiate", "on", "yes"]
