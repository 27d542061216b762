"""A web server on 127.0.0.1 that counts what it is asked for, and can be slow or fail."""

import re
import sys
import threading
import time
from collections import Counter
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import quote, unquote, urlsplit


class Server(ThreadingHTTPServer):
    """Serves a folder; or, given the port of another local server such as moto, stands before it.

    `requests` and `sent` count requests and bytes of content by path, without its first slash.
    `most_at_once` is the most requests that were waiting out `latency` together.
    """

    request_queue_size = 128

    def __init__(self, folder=None, *, before=None):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.folder, self.before = folder and Path(folder), before
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.lock, self.waiting = threading.Lock(), 0
        self.reset()

    def reset(self):
        self.latency = 0.0  # seconds added to each request
        self.absent = 404  # S3 answers 403 to those who may not list
        self.ranges = self.listings = True
        self._script = []
        self.clear_counts()

    def clear_counts(self):
        self.requests, self.sent, self.most_at_once = Counter(), Counter(), 0

    def fail(self, pattern, status, times=sys.maxsize):
        """Give this answer to the next requests for paths in which the pattern is found."""
        self._script.append([re.compile(pattern), status, times])

    def admit(self, path):
        """Count a request and delay it. Returns the status that is scripted for it, if any."""
        with self.lock:
            self.requests[path] += 1
            self.waiting += 1
            self.most_at_once = max(self.most_at_once, self.waiting)
        time.sleep(self.latency)
        with self.lock:
            self.waiting -= 1
            for rule in self._script:
                if rule[2] and rule[0].search(path):
                    rule[2] -= 1
                    return rule[1]

    def handle_error(self, request, client_address):
        if not isinstance(sys.exception(), ConnectionError):  # a client may hang up
            super().handle_error(request, client_address)

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *error):
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_GET(self):
        path = unquote(urlsplit(self.path).path).lstrip("/")
        if status := self.server.admit(path):
            headers, body = {}, b""
        else:
            status, headers, body = self._relay() if self.server.before else self._serve(path)
        self.send_response(status)
        for name, value in {"Content-Length": len(body), **headers}.items():
            self.send_header(name, str(value))
        if self.command == "HEAD":
            body = b""
        with self.server.lock:
            self.server.sent[path] += len(body)
        self.end_headers()
        self.wfile.write(body)

    do_HEAD = do_GET

    def _serve(self, path):
        server, file = self.server, self.server.folder / path
        if file.is_dir() and server.listings:
            names = (quote(entry.name) + "/" * entry.is_dir() for entry in file.iterdir())
            page = "".join(f'<a href="{name}">{name}</a>\n' for name in names)
            return 200, {"Content-Type": "text/html"}, f"<!DOCTYPE html>\n{page}".encode()
        if not file.is_file():
            return server.absent, {}, b""
        stat = file.stat()
        size, headers = stat.st_size, {"ETag": f'"{stat.st_mtime_ns}"'}
        asked = re.fullmatch(r"bytes=(\d*)-(\d*)", self.headers.get("Range", ""))
        status, start, end = 200, 0, size
        if asked and server.ranges:
            first, last = asked.groups()
            start = int(first) if first else max(size - int(last), 0)
            end = min(int(last) + 1, size) if first and last else size
            if start >= size:
                return 416, {"Content-Range": f"bytes */{size}"}, b""
            status, headers["Content-Range"] = 206, f"bytes {start}-{end - 1}/{size}"
        if self.command == "HEAD":
            return status, {**headers, "Content-Length": end - start}, b""
        with file.open("rb") as content:
            content.seek(start)
            return status, headers, content.read(end - start)

    def _relay(self):
        if not self.server.listings and "list-type=" in self.path:
            return 403, {}, b"<Error><Code>AccessDenied</Code><Message>Denied</Message></Error>"
        connection = HTTPConnection("127.0.0.1", self.server.before)
        try:
            connection.request(self.command, self.path, headers=dict(self.headers))
            answer = connection.getresponse()
            if answer.status == 404 and self.server.absent != 404:
                return self.server.absent, {}, b""
            own = ("connection", "date", "server", "transfer-encoding")
            headers = {k.title(): v for k, v in answer.getheaders() if k.lower() not in own}
            return answer.status, headers, answer.read()
        finally:
            connection.close()

    def log_message(self, *arguments):
        pass
