import lzma

import pytest

import saved_image
from harness import BINARY, ROOT, free_port, read_all, refusal, wire

WARM = "--warm-restart"
IMAGES = sorted(ROOT.glob("tests/fixtures/format-*.img.xz"))


@pytest.mark.parametrize("retuned", [(), ("-m", 8, "-i", 3), ("-i", "1023K"), ("-f", 2, "-n", 200)])
@pytest.mark.parametrize("size, count", [(1000, 30_000), (10, 100_000)], ids=["device", "index"])
def test_a_full_cache_comes_back_whole(start, engine, make_device, size, count, retuned):
    device = make_device(16)
    server = start(engine, WARM, "-i", 1, device=device)
    server.fill("k", count, size)
    held = server.count("k", count, size)
    assert 0 < held < count and (server.stats()["index_full_evictions"] > 0) == (size == 10)
    server.stop()
    server = start(engine, WARM, "-i", 1, *retuned, device=device)
    assert server.count("k", count, size) == server.stats()["restored_items"] == held
    assert ("being scanned" in server.output()) == ("1023K" in retuned)


def test_two_instances_restart_apart(start, make_device):
    device = make_device(32)
    servers = [start(WARM, "-s", f"{n}/2", device=device) for n in (0, 1)]
    for n, server in enumerate(servers):
        server.fill(f"{n}-", 8000, 1000)
    servers[0].kill()
    servers[1].stop()
    servers = [start(WARM, "-s", f"{n}/2", device=device) for n in (0, 1)]
    assert [server.count(f"{n}-", 8000, 1000) for n, server in enumerate(servers)] == [0, 8000]
    assert "did not stop cleanly" in servers[0].output()


def test_a_run_on_another_share_outdates_the_saved_cache(start, make_device):
    device = make_device(32)
    server = start(WARM, "-s", "1/2", device=device)
    server.fill("k", 10, 10)
    server.stop()
    start(device=device).stop()
    assert start(WARM, "-s", "1/2", device=device).count("k", 10, 10) == 0


def test_a_refused_start_keeps_the_saved_cache(start, make_device):
    device = make_device(32)
    server = start(WARM, device=device)
    server.fill("k", 10, 10)
    server.stop()
    same = ("-D", device, WARM, "-I", "64K")
    assert "-I 65536" in refusal("-D", device, WARM)
    assert "-s 0/1" in refusal(*same, "-s", "1/2")
    assert "in use" in refusal("-D", device, "-p", start().port)
    assert start(WARM, device=device).count("k", 10, 10) == 10


def test_requests_that_had_arrived_are_finished(start, engine):
    server = start(engine, WARM)
    server.fill("k", 8000, 1000)
    with server.connect() as sock:
        sock.sendall(b"mn\r\n")
        sock.recv(9)
        with server.paused():
            sock.sendall(wire("".join(f"append k{n} 0 0 1|!|" for n in range(500))))
            server.process.terminate()
        assert read_all(sock) == b"STORED\r\n" * 500
    assert server.process.wait(60) == 0
    assert start(WARM, device=server.device).ask("mg k499 s|mg k500 s|") == "HD s1001|HD s1000|"


@pytest.mark.parametrize("retuned", [(), ("-i", 4), ("-i", "512K"), ("-z", "100,16000")])
@pytest.mark.parametrize("image", IMAGES, ids=lambda p: p.name)
def test_every_released_format_loads_whole(start, folder, image, retuned):
    (folder / "image").write_bytes(lzma.decompress(image.read_bytes()))
    server = start(*saved_image.FLAGS, *retuned, device=folder / "image")
    saved_image.check(server, int(image.name.split(".")[0].partition("-")[2]))


@pytest.mark.parametrize("flag", [WARM, WARM + "=always"])
@pytest.mark.parametrize("limit, held", [("device", 2107), ("index", 9420)])
def test_a_full_format_1_cache_opens_whole_saves_whole_and_ages_out(
    start, folder, limit, held, flag
):
    image = ROOT / f"tests/fixtures/full-{limit}-1.img.xz"
    (folder / "image").write_bytes(lzma.decompress(image.read_bytes()))
    prefix, count, size = saved_image.FULL_LOADS[limit]
    for _ in range(2):
        server = start(*saved_image.FULL_FLAGS, flag, device=folder / "image")
        assert server.count(prefix, count, size) == held
        server.stop()
    server = start(*saved_image.FULL_FLAGS, flag, device=folder / "image")
    server.fill("new", 500, size)
    assert server.count("new", 500, size) == 500 and server.count(prefix, count, size) > held / 2
    server.fill("newer", 5 * count, size)
    assert server.count(prefix, count, size) < held / 2 and server.stats()["checksum_errors"] == 0


@pytest.mark.parametrize("image", IMAGES, ids=lambda p: p.name)
def test_every_released_format_loads_whole_with_total_memory(spawn, folder, image):
    (folder / "image").write_bytes(lzma.decompress(image.read_bytes()))
    address = ("127.0.0.1", free_port())
    flags = ("-D", folder / "image", WARM, "-I", "16K", "-s", "1/2", "--total-memory=128M")
    server = spawn([BINARY, "-a", address[0], "-p", address[1], *flags], address)
    saved_image.check(server, int(image.name.split(".")[0].partition("-")[2]))
