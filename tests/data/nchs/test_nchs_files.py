"""Finding files, downloading them from a local server, and the cache."""

import socket
import threading

import pytest

import svygap as sg
from svygap.data.nchs import download, files
from tests.data.nchs.made_files import adults, demo, mortality_line, xpt

DEMO_J = "/nhanes/2017/DataFiles/DEMO_J.xpt"


@pytest.fixture
def body(folder):
    return demo(folder, "DEMO_J").read_bytes()


def contents(cache):
    return sorted(path.name for path in cache.iterdir()) if cache.exists() else []


def load(**options):
    return sg.nchs.nhanes("2017-2018", **options)


def test_a_file_is_downloaded_once_under_its_own_name(server, cache, body):
    server.answers[DEMO_J] = [body]
    assert load().data.attrs["files"] == load().data.attrs["files"] == (str(cache / "DEMO_J.xpt"),)
    assert server.requests == [DEMO_J]
    assert contents(cache) == ["DEMO_J.xpt"]
    assert (cache / "DEMO_J.xpt").read_bytes() == body


def test_the_addresses_of_each_kind_of_file(server, cache, folder):
    demo(folder, "DEMO")
    telomeres = xpt(folder.parent, "TELO_A", SEQN=[101], TELOMEAN=[1]).read_bytes()
    deaths = "".join(map(mortality_line, range(101, 105))).encode()
    expected = {
        "/nhanes/1999/DataFiles/TELO.xpt": [404],
        "/nhanes/1999/DataFiles/TELO_A.xpt": [telomeres],
        "/mortality/NHANES_1999_2000_MORT_2019_PUBLIC.dat": [deaths],
        "/nhis/2024/adult24csv.zip": [adults(folder.parent, 2024).read_bytes()],
    }
    server.answers.update(expected)
    sg.nchs.nhanes("1999-2000", "TELO", mortality=True, folder=folder)
    sg.nchs.nhis(2024)
    assert server.requests == list(expected)
    assert contents(cache) == sorted(path.split("/")[-1] for path in list(expected)[1:])


@pytest.mark.parametrize(
    "answer", [b"<html>Not found</html>", b"\xef\xbb\xbf\n<!doctype html>", 404]
)
def test_a_wrong_name_is_reported_and_never_cached(server, cache, answer):
    server.answers[DEMO_J] = [answer]
    with pytest.raises(sg.SvygapError, match=f"no data file at {server.address}{DEMO_J}. Check"):
        load()
    assert server.requests == [DEMO_J]
    assert contents(cache) == []


def failures(body):
    return {
        "busy": 503,
        "empty": b"",
        "other text": b"Access denied".ljust(80),
        "cut at a record": lambda request: request.reply(body[:-80], len(body)),
        "cut, no length": lambda request: request.reply(body[:-7], None),
        "no answer": lambda request: None,
    }


@pytest.mark.parametrize("failure", failures(b""))
def test_a_failure_is_retried_and_leaves_nothing(server, cache, body, failure):
    bad = failures(body)[failure]
    server.answers[DEMO_J] = [bad, bad, bad, bad, body]
    with pytest.raises(sg.SvygapError, match="in 3 attempts"):
        load()
    assert contents(cache) == []
    load()
    assert len(server.requests) == 5
    assert (cache / "DEMO_J.xpt").read_bytes() == body


def test_a_cut_archive_or_mortality_file_is_not_cached(server, cache, folder, body):
    server.answers["/nhis/2024/adult24csv.zip"] = [adults(folder.parent, 2024).read_bytes()[:-30]]
    server.answers["/mortality/NHANES_2017_2018_MORT_2019_PUBLIC.dat"] = [b"01001     "]
    with pytest.raises(sg.SvygapError, match="no complete .zip file"):
        sg.nchs.nhis(2024)
    with pytest.raises(sg.SvygapError, match="no complete .dat file"):
        load(mortality=True, folder=folder)
    assert contents(cache) == []


def test_a_refusal_is_not_retried(server):
    server.answers[DEMO_J] = [403]
    with pytest.raises(sg.SvygapError, match="status 403"):
        load()
    assert len(server.requests) == 1


def test_a_silent_server_times_out(server, cache, monkeypatch):
    done = threading.Event()
    server.answers[DEMO_J] = [lambda request: done.wait(30)]
    monkeypatch.setattr(download, "_TIMEOUT", (5, 0.02))
    with pytest.raises(sg.SvygapError, match="timed out"):
        load()
    done.set()
    assert contents(cache) == []


def test_an_interrupted_download_leaves_nothing(server, cache, body, monkeypatch):
    def interrupt(*_):
        assert [name.endswith(".part") for name in contents(cache)] == [True]
        raise KeyboardInterrupt

    server.answers[DEMO_J] = [body]
    monkeypatch.setattr(download, "_is_whole", interrupt)
    with pytest.raises(KeyboardInterrupt):
        load()
    assert contents(cache) == []


def test_without_a_connection_the_message_says_what_to_put_where(cache, monkeypatch):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"http://127.0.0.1:{deaf.getsockname()[1]}"
        monkeypatch.setitem(files.ADDRESSES, "nhanes", address)
        monkeypatch.setattr(download, "_TIMEOUT", (0.2, 0.2))
        with pytest.raises(sg.SvygapError) as caught:
            load()
    assert f"from {address}/2017/DataFiles/DEMO_J.xpt and put it in {cache}" in str(caught.value)


def test_offline_makes_no_request(server, monkeypatch):
    monkeypatch.setenv("SVYGAP_OFFLINE", "1")
    with pytest.raises(sg.SvygapError, match="SVYGAP_OFFLINE is set"):
        load()
    assert server.requests == []


def test_a_cache_that_cannot_be_written(cache):
    cache.write_text("a file in the way")
    with pytest.raises(sg.SvygapError, match="cannot be written.*SVYGAP_CACHE"):
        load()


def test_progress_shows_in_a_terminal_only(server, cache, body, monkeypatch, capsys):
    server.answers[DEMO_J] = [body]
    for terminal in (False, True):
        monkeypatch.setattr("rich.console.Console.is_terminal", terminal)
        monkeypatch.setenv("TERM", "xterm")
        load()
        (cache / "DEMO_J.xpt").unlink()
        assert ("Downloading DEMO_J.xpt" in capsys.readouterr().err) == terminal


def test_files_are_found_in_subfolders_in_any_case(server, folder, monkeypatch):
    (folder / "2017").mkdir()
    path = demo(folder, "DEMO_J").rename(folder / "2017" / "demo_j.XPT")
    monkeypatch.setenv("SVYGAP_DATA", str(folder))
    assert load().data.attrs["files"] == (str(path),)
    assert server.requests == []


def test_linked_subfolders_are_followed_once(folder):
    (folder.parent / "elsewhere").mkdir()
    demo(folder.parent / "elsewhere", "DEMO_J")
    (folder / "link").symlink_to(folder.parent / "elsewhere")
    (folder / "loop").symlink_to(folder)
    assert load(folder=folder).data.attrs["files"] == (str(folder / "link" / "DEMO_J.xpt"),)


def test_the_folder_comes_before_the_variable_and_the_cache(folder, cache, body, monkeypatch):
    cache.mkdir()
    demo(cache, "DEMO_J")
    monkeypatch.setenv("SVYGAP_DATA", str(cache))
    assert load(folder=folder).data.attrs["files"] == (str(folder / "DEMO_J.xpt"),)


def test_two_files_of_one_name_must_be_the_same(folder, body):
    (folder / "old").mkdir()
    (folder / "old" / "DEMO_J.xpt").write_bytes(body)
    assert len(load(folder=folder).data) == 4
    demo(folder / "old", "DEMO_J", RIDAGEYR=30)
    with pytest.raises(sg.SvygapError, match="different files called DEMO_J.xpt"):
        load(folder=folder)


def test_a_saved_web_page_is_named(folder):
    (folder / "DEMO_J.xpt").write_text("<!DOCTYPE html><title>Page Not Found</title>")
    with pytest.raises(sg.SvygapError, match="DEMO_J.xpt is a web page"):
        load(folder=folder)


def test_a_mistyped_folder_is_refused(server, folder, monkeypatch):
    with pytest.raises(sg.SvygapError, match="folder is .* not a folder"):
        load(folder=folder / "typo")
    monkeypatch.setenv("SVYGAP_DATA", str(folder / "typo"))
    with pytest.raises(sg.SvygapError, match="SVYGAP_DATA is .* not a folder"):
        load()
    assert server.requests == []
