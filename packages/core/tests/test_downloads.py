"""Downloads from a server that stalls, cuts and corrupts."""

import hashlib
import threading
import time
from pathlib import Path

import numpy as np
import pytest

from physioprior import InputError
from physioprior.datasets import downloads
from physioprior.datasets.downloads import (
    DownloadError,
    RemoteFile,
    download,
    download_figshare,
    download_physionet,
)
from physioprior.datasets.folders import find_or_download
from physioprior.datasets.request import Request

CONTENT = np.random.default_rng(0).bytes(2**20)
URL, PATH = "https://host/a.bin", Path("got/a.bin")
CHECKED = RemoteFile(URL, PATH, f"sha256:{hashlib.sha256(CONTENT).hexdigest()}", len(CONTENT))
UNCHECKED = RemoteFile(URL, PATH)


@pytest.fixture(autouse=True)
def served(site, monkeypatch):
    monkeypatch.setattr(downloads, "_TIMEOUT", 0.5)
    site.files["/host/a.bin"] = CONTENT


def is_whole_and_alone():
    return list(PATH.parent.iterdir()) == [PATH] and PATH.read_bytes() == CONTENT


@pytest.mark.parametrize("file", [CHECKED, UNCHECKED])
@pytest.mark.parametrize("faults", [[], ["cut", "stall", "page"], ["silent", 503, 202]])
def test_a_temporary_fault_is_retried(site, file, faults):
    site.faults["a.bin"].extend(faults)
    download([file])
    assert is_whole_and_alone()
    assert len(site.asked) == len(faults) + 1


@pytest.mark.parametrize(
    ("file", "fault", "message"),
    [
        (CHECKED, "corrupt", "a.bin arrives with the wrong checksum"),
        (CHECKED, "no-length", "wrong checksum"),
        (CHECKED, "page", "wrong checksum"),
        (UNCHECKED, "page", "a web page"),
        (UNCHECKED, 202, "empty"),
        (UNCHECKED, "cut", "host cannot be reached, or the transfer stalls"),
        (UNCHECKED, 404, "status 404"),
    ],
)
def test_a_persistent_fault_leaves_no_file_and_the_next_run_fetches_it(site, file, fault, message):
    site.faults["a.bin"].extend([fault] * 4)
    with pytest.raises(DownloadError, match=message):
        download([file])
    assert not any(PATH.parent.iterdir())
    for _ in range(2):
        download([file])
    assert is_whole_and_alone()
    assert len(site.asked) == 5


def test_a_file_with_the_wrong_checksum_is_replaced_by_one_that_others_can_read():
    PATH.parent.mkdir()
    PATH.write_bytes(CONTENT[:-1] + b"?")
    usual_mode = PATH.stat().st_mode
    download([CHECKED])
    assert is_whole_and_alone()
    assert PATH.stat().st_mode == usual_mode


def test_the_size_is_stated_before_the_transfer(site, capsys):
    site.faults["a.bin"].extend([403] * 4)
    with pytest.raises(DownloadError):
        download([RemoteFile(URL, PATH, size=1.87e9)])
    assert capsys.readouterr().err == "The download is about 1.9 GB, in 1 file.\n"


def test_many_files_arrive_in_their_folders_and_a_fault_among_them_is_raised(site, monkeypatch):
    monkeypatch.setattr(downloads, "_MANY_FILES", 5)
    site.files |= {f"/host/{n}": b"file %d" % n for n in range(9)}
    files = [RemoteFile(f"https://host/{n}", Path(f"got/{n // 3}/{n}")) for n in range(9)]
    site.faults["4"].extend([500] * 4)
    with pytest.raises(DownloadError, match="host/4 gives the status 500"):
        download(files)
    download(files)
    assert [file.path.read_text() for file in files] == [f"file {n}" for n in range(9)]


@pytest.fixture
def files():
    Path("site").mkdir()
    for number in range(25):
        Path(f"site/{number}.txt").write_text(f"file {number}")


@pytest.mark.usefixtures("files")
def test_figshare_is_read_page_by_page_and_a_missing_file_is_an_error(site):
    site.figshare("7", "site")
    site.faults["files"].extend([None, "page", 502])
    download_figshare("7", Path("got"), [r"\d+\.txt"])
    assert len(list(Path("got").iterdir())) == 25
    with pytest.raises(DownloadError, match=r"lists 25 files, without 25\.txt"):
        download_figshare("7", Path("got"), [r"24\.txt", r"25\.txt"])


@pytest.mark.usefixtures("files")
def test_physionet_files_are_verified_and_a_missing_checksum_is_reported(site):
    site.physionet("db", "site")
    site.faults["3.txt"].append("corrupt")
    site.files["/physionet.org/files/db/1.0.0/new.txt"] = b"unlisted"
    with pytest.warns(UserWarning, match=r"no checksum for new\.txt\.$"):
        download_physionet("db", ["3.txt", "new.txt"], Path("got"), 1)
    assert Path("got/3.txt").read_text() == "file 3"
    site.faults["SHA256SUMS.txt"].extend(["page"] * 4)
    with pytest.raises(DownloadError, match=r"SHA256SUMS\.txt arrives damaged"):
        download_physionet("db", ["4.txt"], Path("got"), 1)


def locate_data_set(fetch):
    def find(root):
        return root / "set" if (root / "set/a").exists() else None

    return find_or_download(Request(Path()), "set", find, lambda _: "Put it.", fetch)


def test_a_partial_download_is_not_taken_for_the_data_set():
    def fetch(folder):
        folder.mkdir(exist_ok=True)
        (folder / "a").touch()
        raise DownloadError("the line broke")

    for _ in range(2):
        with pytest.raises(InputError, match=r"failed: the line broke\..*resumes.*Put it\."):
            locate_data_set(fetch)


def test_two_commands_download_a_data_set_once():
    fetched, located = [], []

    def fetch(folder):
        fetched.append(folder)
        time.sleep(0.2)
        folder.mkdir()
        (folder / "a").touch()

    threads = [
        threading.Thread(target=lambda: located.append(locate_data_set(fetch))) for _ in range(2)
    ]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert (fetched, located) == ([Path("set")], [Path("set")] * 2)
