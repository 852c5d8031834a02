"""The downloader against a server that stalls, cuts and corrupts."""

import hashlib
import threading
import time
from pathlib import Path

import numpy as np
import pytest

from physioprior import InputError
from physioprior.datasets.downloads import found_or_fetched, transfer
from physioprior.datasets.downloads.figshare import fetch_from_figshare
from physioprior.datasets.downloads.physionet import fetch_from_physionet
from physioprior.datasets.downloads.transfer import Failed, Remote, fetch
from physioprior.datasets.request import Request
from physioprior.files.cut import Cut

TENTH = 2**17
CONTENT = np.random.default_rng(0).bytes(10 * TENTH)
ADDRESS, PATH = "https://host/a.bin", Path("got/a.bin")
CHECKED = Remote(ADDRESS, PATH, ("sha256", hashlib.sha256(CONTENT).hexdigest()), len(CONTENT))
UNCHECKED = Remote(ADDRESS, PATH)


@pytest.fixture(autouse=True)
def served(site, monkeypatch):
    monkeypatch.setattr(transfer, "_TIMEOUT", 0.5)
    site.files["/host/a.bin"] = CONTENT


def is_whole_and_alone():
    return list(PATH.parent.iterdir()) == [PATH] and PATH.read_bytes() == CONTENT


@pytest.mark.parametrize("remote", [CHECKED, UNCHECKED])
@pytest.mark.parametrize(
    ("faults", "starts"),
    [
        ([], [0]),
        (["cut"], [0, 1]),
        (["stall"], [0, 1]),
        (["silent", 503, 500], [0, 0, 0, 0]),
        (["cut"] * 10, range(10)),  # more often than it would try without getting further
        (["cut", "no-range"], [0, 1]),
        (["cut", "wrong-range"], [0, 1, 0]),
    ],
)
def test_a_transfer_goes_on_where_it_broke(site, remote, faults, starts):
    site.faults["a.bin"].extend(faults)
    fetch([remote])
    assert is_whole_and_alone()
    assert [start for _, start in site.asked] == [TENTH * start for start in starts]


@pytest.mark.parametrize("faults", [["corrupt"], ["cut", "corrupt"], ["page"], ["no-length"]])
def test_wrong_bytes_are_fetched_again(site, faults):
    site.faults["a.bin"].extend(faults)
    fetch([CHECKED])
    assert is_whole_and_alone()


@pytest.mark.parametrize(
    ("fault", "words", "requests"),
    [
        ("corrupt", "wrong checksum", 4),
        ("silent", "host does not answer in 0.5 s", 4),
        (503, "status 503", 4),
        (404, "status 404", 1),
        (403, "status 403", 1),
    ],
)
def test_a_lasting_fault_is_named_and_leaves_no_file(site, fault, words, requests):
    site.faults["a.bin"].extend([fault] * 9)
    with pytest.raises(Failed, match=words):
        fetch([CHECKED])
    assert (len(site.asked), PATH.exists()) == (requests, False)


@pytest.mark.parametrize("remote", [CHECKED, UNCHECKED])
def test_the_next_command_resumes(site, remote):
    site.faults["a.bin"].extend(["cut", "cut", 403])
    with pytest.raises(Failed):
        fetch([remote])
    assert not PATH.exists()
    for _ in range(2):
        fetch([remote])
    assert is_whole_and_alone()
    assert site.sent == len(CONTENT)


def test_a_file_that_changed_meanwhile_is_not_joined_to_the_old_one(site):
    site.files["/host/a.bin"] = CONTENT[::-1]
    site.faults["a.bin"].extend(["cut", 403])
    with pytest.raises(Failed):
        fetch([UNCHECKED])
    site.files["/host/a.bin"] = CONTENT
    fetch([UNCHECKED])
    assert is_whole_and_alone()


@pytest.mark.parametrize("left", [CONTENT, CONTENT + b"more", b"other"], ids=len)
def test_whatever_a_killed_command_left_is_finished_or_replaced(left):
    PATH.parent.mkdir()
    CHECKED.partial.write_bytes(left)
    PATH.write_bytes(CONTENT[:-1] + b"?")
    fetch([CHECKED])
    assert is_whole_and_alone()


def test_a_busy_server_gets_the_pause_that_it_asks_for(site, monkeypatch):
    monkeypatch.setattr("time.sleep", (pauses := []).append)
    site.faults["a.bin"].append(429)
    fetch([CHECKED])
    assert pauses == [1]


@pytest.fixture
def files():
    Path("site").mkdir()
    for number in range(25):
        Path(f"site/{number}.txt").write_text(f"file {number}")


@pytest.mark.usefixtures("files")
def test_figshare_is_read_page_by_page_and_a_missing_file_is_an_error(site):
    site.figshare("7", "site")
    site.faults["files"].extend([None, "page", 502])
    fetch_from_figshare("7", Path("got"), [r"\d+\.txt"])
    assert len(list(Path("got").iterdir())) == 25
    with pytest.raises(Failed, match=r"lists 25 files, without 25\.txt"):
        fetch_from_figshare("7", Path("got"), [r"24\.txt", r"25\.txt"])


@pytest.mark.usefixtures("files")
def test_physionet_is_held_to_its_checksums_and_says_where_it_has_none(site):
    site.physionet("db", "site")
    site.faults["3.txt"].append("corrupt")
    site.files["/physionet.org/files/db/1.0.0/new.txt"] = b"unlisted"
    with pytest.warns(UserWarning, match=r"no checksum for new\.txt\.$"):
        fetch_from_physionet("db", ["3.txt", "new.txt"], Path("got"))
    assert Path("got/3.txt").read_text() == "file 3"
    site.faults["SHA256SUMS.txt"].extend(["page"] * 4)
    with pytest.raises(Failed, match="not as expected"):
        fetch_from_physionet("db", ["4.txt"], Path("got"))


def whole_set(fill):
    def find(root):
        return root / "set" if (root / "set/a").exists() else None

    return found_or_fetched(Request(Path(), None, Cut()), "set", find, lambda _: "Put it.", fill)


def test_half_of_a_set_is_not_taken_for_it():
    def fill(folder):
        folder.mkdir(exist_ok=True)
        (folder / "a").touch()
        raise Failed("the line broke")

    for _ in range(2):
        with pytest.raises(InputError, match=r"failed: the line broke\..*resumes.*Put it\."):
            whole_set(fill)


def test_two_commands_download_a_set_once():
    fills, found = [], []

    def fill(folder):
        fills.append(folder)
        time.sleep(0.2)
        folder.mkdir()
        (folder / "a").touch()

    threads = [threading.Thread(target=lambda: found.append(whole_set(fill))) for _ in range(2)]
    for act in (threading.Thread.start, threading.Thread.join):
        for thread in threads:
            act(thread)
    assert (fills, found) == ([Path("set")], [Path("set")] * 2)
