"""Headless Chromium, driven by its DevTools protocol over a pair of pipes. It opens only local files."""

import base64
import json
import os
import select
import shutil
import subprocess
from pathlib import Path

PROGRAM = shutil.which("chromium") or shutil.which("chromium-browser")
FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--remote-debugging-pipe",
]
READY = """new Promise(function wait(done) {
    document.body?.dataset.state ? done(document.body.dataset.state) : setTimeout(wait, 5, done);
})"""


class Browser:
    """One tab. `errors` collects what its pages throw or log, and `requests` the addresses that they ask for."""

    def __init__(self, profile):
        # Chromium refuses to start as root with its sandbox on. It reads descriptor 3 and writes descriptor 4.
        flags = [*FLAGS, f"--user-data-dir={profile}", *["--no-sandbox"] * (os.geteuid() == 0)]
        command = ["bash", "-c", 'exec "$@" 3<&0 4>&1 < /dev/null > /dev/null 2>&1', "-", PROGRAM, *flags]
        self.process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0)
        self.errors, self.requests, self.loads = [], [], 0
        self.unread, self.sent, self.session = b"", 0, {}
        target = self.send("Target.createTarget", url="about:blank")["targetId"]
        self.session = self.send("Target.attachToTarget", targetId=target, flatten=True)
        for domain in ("Page", "Runtime", "Log", "Network"):
            self.send(f"{domain}.enable")

    def close(self):
        self.process.terminate()
        self.process.communicate()

    def send(self, method, **params):
        self.sent += 1
        message = {"id": self.sent, "method": method, "params": params, **self.session}
        self.process.stdin.write(json.dumps(message).encode() + b"\0")
        while (reply := self._receive()).get("id") != self.sent:
            pass
        assert "error" not in reply, reply
        return reply["result"]

    def _receive(self):
        while b"\0" not in self.unread:
            assert select.select([self.process.stdout], [], [], 60)[0], "Chromium does not answer"
            chunk = self.process.stdout.read(1 << 20)
            assert chunk, "Chromium has stopped"
            self.unread += chunk
        text, _, self.unread = self.unread.partition(b"\0")
        message = json.loads(text)
        match message.get("method"):
            case "Runtime.exceptionThrown" | "Log.entryAdded":
                self.errors.append(message["params"])
            case "Network.requestWillBeSent":
                self.requests.append(message["params"]["request"]["url"])
            case "Page.loadEventFired":
                self.loads += 1
        return message

    def open(self, file, *, fragment="", width=1280, height=800, scale=1, theme="light"):
        self.send(
            "Emulation.setDeviceMetricsOverride", width=width, height=height, deviceScaleFactor=scale, mobile=False
        )
        self.send("Emulation.setEmulatedMedia", features=[{"name": "prefers-color-scheme", "value": theme}])
        # With a query of its own, the same file is loaded afresh whatever its fragment.
        loads = self.loads
        self.send("Page.navigate", url=f"{Path(file).resolve().as_uri()}?{self.sent}{fragment}")
        while self.loads == loads:
            self._receive()
        assert self.run(READY) == "ready", self.text("#about")

    def run(self, script):
        reply = self.send("Runtime.evaluate", expression=script, awaitPromise=True, returnByValue=True)
        assert "exceptionDetails" not in reply, reply
        return reply["result"].get("value")

    def texts(self, selector):
        return self.run(f"[...document.querySelectorAll({json.dumps(selector)})].map((each) => each.textContent)")

    def text(self, selector):
        return " ".join(self.texts(selector))

    def mouse(self, selector, kind="mouseMoved", across=0.5, **details):
        box = self.run(f"document.querySelector({json.dumps(selector)}).getBoundingClientRect().toJSON()")
        x, y = box["x"] + box["width"] * across, box["y"] + box["height"] / 2
        self.send("Input.dispatchMouseEvent", type=kind, x=x, y=y, **details)

    def click(self, selector, across=0.5):
        for kind in ("mousePressed", "mouseReleased"):
            self.mouse(selector, kind, across, button="left", clickCount=1)

    def press(self, *keys):
        for key in keys:
            self.send("Input.dispatchKeyEvent", type="keyDown", key=key, text=key if len(key) == 1 else "")

    def screenshot(self, file):
        Path(file).write_bytes(base64.b64decode(self.send("Page.captureScreenshot")["data"]))
