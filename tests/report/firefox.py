"""Debian's Firefox, which Playwright cannot drive, through its own Marionette protocol on loopback."""

import json
import os
import socket
import subprocess
import time

from tests.report.programs import program


def in_firefox(page, script, profile):
    """What a script passes to its first argument, on a page."""
    firefox = program("firefox-esr", "firefox")
    (profile / "user.js").write_text('user_pref("marionette.port", 0);')
    command = [firefox, "--headless", "--offline", "--marionette", "--profile", profile]
    with subprocess.Popen(command, env=os.environ | {"HOME": str(profile)}) as process:
        try:
            port = profile / "MarionetteActivePort"
            while process.poll() is None and not (port.is_file() and port.read_text()):
                time.sleep(0.1)
            with socket.create_connection(("127.0.0.1", int(port.read_text())), timeout=120) as connection:
                stream = connection.makefile("rwb")
                _receive(stream)
                _ask(stream, "NewSession")
                _ask(stream, "Navigate", url=page.as_uri())
                return _ask(stream, "ExecuteAsyncScript", script=script)["value"]
        finally:
            process.kill()


def _receive(stream):
    return json.loads(stream.read(int(b"".join(iter(lambda: stream.read(1) or b":", b":")))))


def _ask(stream, command, **parameters):
    message = json.dumps([0, 1, f"WebDriver:{command}", parameters])
    stream.write(f"{len(message)}:{message}".encode())
    stream.flush()
    _, _, error, result = _receive(stream)
    assert error is None, error
    return result
