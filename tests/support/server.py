"""A local server that stands in for every host, and misbehaves as real ones do."""

import hashlib
import json
import struct
import threading
import zlib
from collections import defaultdict, deque
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

import requests

MOST_ON_A_PAGE = 10


class Redirected(requests.adapters.HTTPAdapter):
    """Sends https://HOST/PATH to /HOST/PATH at a port here. Without one, there is no network."""

    port = None

    def send(self, request, **options):
        if self.port is None:
            raise requests.ConnectionError
        request = request.copy()
        request.url = request.url.replace("https://", f"http://127.0.0.1:{self.port}/")
        return super().send(request, **options | {"proxies": {}})


class Site(ThreadingHTTPServer):
    """``faults`` maps the end of a path to what its next requests meet: one of

    a status, ``"silent"``, ``"stall"`` or ``"cut"`` (after a tenth of the file), ``"corrupt"``,
    ``"page"`` (of HTML), or ``"no-length"`` (and cut).
    """

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.files, self.articles, self.faults = {}, {}, defaultdict(deque)
        self.asked = []  # the name in each request
        self.closing = threading.Event()
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def close(self):
        self.closing.set()
        self.shutdown()
        self.server_close()

    def publish(self, address, folder):
        """Serve what is in the folder, and return it by relative path."""
        paths = sorted(path for path in Path(folder).rglob("*") if path.is_file())
        files = {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}
        self.files |= {f"/{address}/{name}": content for name, content in files.items()}
        return files

    def physionet(self, project, folder):
        files = self.publish(address := f"physionet.org/files/{project}/1.0.0", folder)
        sums = (
            f"{hashlib.sha256(content).hexdigest()} {name}\n" for name, content in files.items()
        )
        self.files[f"/{address}/SHA256SUMS.txt"] = "".join(sums).encode()

    def figshare(self, article, folder):
        self.articles[f"/api.figshare.com/v2/articles/{article}/files"] = [
            {
                "name": name,
                "size": len(content),
                "download_url": f"https://ndownloader.figshare.com/{name}",
                "computed_md5": hashlib.md5(content).hexdigest(),
            }
            for name, content in self.publish("ndownloader.figshare.com", folder).items()
        ]

    def names(self, suffix=""):
        return [name for name in self.asked if name.endswith(suffix)]


class _Handler(BaseHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def do_GET(self):
        site, (_, _, path, query, _) = self.server, urlsplit(self.path)
        content, name = site.files.get(path), path.rpartition("/")[2]
        if path in site.articles:
            (page,) = map(int, parse_qs(query)["page"])
            listed = site.articles[path][(page - 1) * MOST_ON_A_PAGE : page * MOST_ON_A_PAGE]
            content = json.dumps(listed).encode()
        fault = site.faults[name].popleft() if site.faults[name] else None
        site.asked.append(name)
        if fault == "silent":
            site.closing.wait()
        elif content is None or isinstance(fault, int):
            self._send(fault or 404, {}, b"")
        elif fault == "page":
            self._send(200, {}, b"<html>Log in to this network</html>")
        else:
            self._send_file(content, fault)

    def _send_file(self, body, fault):
        headers = {} if fault == "no-length" else {"Content-Length": len(body)}
        if fault == "corrupt":
            body = body[:-1] + bytes([body[-1] ^ 1])
        if fault in ("cut", "stall", "no-length"):
            body = body[: -(-len(body) // 10)]
        self._send(200, headers, body)
        if fault == "stall":
            self.server.closing.wait()

    def _send(self, status, headers, body):
        with suppress(ConnectionError):
            self.send_response(status)
            for name, value in headers.items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(body)


def write_rar(path, folder):
    """The folder's files in a RAR 4 archive, without compression."""

    def block(kind, flags, fields):
        header = struct.pack("<BHH", kind, flags, 7 + len(fields)) + fields
        return struct.pack("<H", zlib.crc32(header) & 0xFFFF) + header

    parts = [b"Rar!\x1a\x07\x00", block(0x73, 0, bytes(6))]
    for file in sorted(entry for entry in Path(folder).rglob("*") if entry.is_file()):
        name, content = "\\".join(file.relative_to(folder).parts).encode(), file.read_bytes()
        about = len(content), len(content), 2, zlib.crc32(content), 0x50210000, 20, 0x30
        parts += [block(0x74, 0x8000, struct.pack("<IIBIIBBHI", *about, len(name), 32) + name)]
        parts += [content]
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_bytes(b"".join([*parts, block(0x7B, 0, b"")]))
