"""What the proxy benchmarks share: an nginx origin, wrk as the load, and readings from /proc.

Everything listens on loopback. The proxy under test has one core, and all else has another.
"""

import argparse
import contextlib
import os
import re
import shutil
import signal
import socket
import subprocess
import tempfile
import time
import urllib.request
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
CORES = sorted(os.sched_getaffinity(0))
PROXY_CORE, OTHER_CORE = CORES[-1], CORES[0]
MIB = 1 << 20
DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))
os.environ["PATH"] += ":/usr/sbin"


def install(packages: Mapping[str, str]) -> None:
    """Installs the Debian package of each command that is missing, without starting its service."""
    missing = [package for command, package in packages.items() if not shutil.which(command)]
    if not missing:
        return
    as_root = [] if os.geteuid() == 0 else ["sudo"]
    # A run level in which no service is enabled.
    quiet = ["env", "DEBIAN_FRONTEND=noninteractive", "RUNLEVEL=1"]
    subprocess.run([*as_root, "apt-get", "update", "-qq"], check=True)
    subprocess.run(
        [*as_root, *quiet, "apt-get", "install", "-qqy", "--no-install-recommends", *missing], check=True
    )


def add_binary_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--binary", type=Path, help="the reprise to measure (default: build the dist profile)"
    )


def release_binary(given: Path | None) -> Path:
    if given is None:
        subprocess.run(["cargo", "build", "--profile", "dist", "--quiet"], cwd=ROOT, check=True)
    return (given or ROOT / "target/dist/reprise").resolve()


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


@contextlib.contextmanager
def scratch() -> Iterator[Path]:
    """A folder on a real disk that servers can still write to after they give up root."""
    with tempfile.TemporaryDirectory(prefix="reprise-bench-", dir="/var/tmp") as name:
        os.chmod(name, 0o777)
        yield Path(name)


@dataclass
class Server:
    port: int
    process: subprocess.Popen[bytes]
    tls_port: int = 0

    def family(self) -> list[Path]:
        """The /proc folders of the process and of those it started."""
        found = []
        for folder in Path("/proc").glob("[0-9]*"):
            with contextlib.suppress(OSError):
                if os.getsid(int(folder.name)) == self.process.pid:
                    found.append(folder)
        return found

    def signal(self, number: int) -> None:
        os.killpg(self.process.pid, number)

    def cpu_seconds(self) -> float:
        """User and system time of every thread."""
        stats = [(folder / "stat").read_text().rpartition(")")[2].split() for folder in self.family()]
        return sum(int(stat[11]) + int(stat[12]) for stat in stats) / os.sysconf("SC_CLK_TCK")

    def memory(self, field: str = "VmRSS") -> int:
        """Bytes resident now, or at the most with VmHWM."""
        texts = [(folder / "status").read_text() for folder in self.family()]
        return sum(int(kib) * 1024 for text in texts for kib in re.findall(rf"{field}:\s+(\d+)", text))


@contextlib.contextmanager
def running(
    command: Sequence[str | Path],
    port: int,
    core: int | str,
    folder: Path,
    env: Mapping[str, str] | None = None,
) -> Iterator[Server]:
    with open(folder / "output.log", "ab") as output:
        process = subprocess.Popen(
            ["taskset", "-c", str(core), *command],
            stdout=output,
            stderr=output,
            env={**os.environ, **(env or {})},
            start_new_session=True,
        )
    try:
        deadline = time.monotonic() + 60
        while not listens(port):
            if process.poll() is not None or time.monotonic() > deadline:
                raise SystemExit(
                    f"{command[0]} did not start:\n{(folder / 'output.log').read_text()[-2000:]}"
                )
            time.sleep(0.005)
        yield Server(port, process)
    finally:
        process.terminate()
        with contextlib.suppress(subprocess.TimeoutExpired):
            process.wait(10)
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def listens(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def nginx(folder: Path, port: int, core: int, http: str) -> contextlib.AbstractContextManager[Server]:
    temporary = "".join(
        f"{kind}_temp_path {folder}/{kind};" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    )
    (folder / "nginx.conf").write_text(
        f"daemon off; worker_processes 1; worker_rlimit_nofile 16000; pid {folder}/nginx.pid; error_log stderr;"
        f"events {{ worker_connections 12000; }}"
        f"http {{ {temporary} sendfile on; tcp_nopush on; keepalive_requests 100000000; open_file_cache max=100; {http} }}"
    )
    return running(["nginx", "-e", "stderr", "-c", folder / "nginx.conf"], port, core, folder)


def make_certificates(binary: Path, folder: Path) -> None:
    """An authority in `ca`, its P-256 certificate for site.test, and a hosts file with that name."""
    subprocess.run([binary, "ca", "init", folder / "ca"], check=True, capture_output=True)
    request = (
        "openssl req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 -subj /CN=site.test "
        "-CA ca/ca.pem -CAkey ca/ca.key -keyout site.key -out site.pem "
        "-addext basicConstraints=CA:FALSE -addext subjectAltName=DNS:site.test,IP:127.0.0.1"
    )
    subprocess.run(request.split(), cwd=folder, check=True, capture_output=True)
    (folder / "hosts").write_text("127.0.0.1 site.test\n")


def nginx_tls(folder: Path) -> str:
    """The settings with which nginx presents what `make_certificates` has made."""
    return f"ssl_protocols TLSv1.3; ssl_certificate {folder}/site.pem; ssl_certificate_key {folder}/site.key;"


@contextlib.contextmanager
def origin(sizes: Sequence[int], certificates: Path | None = None) -> Iterator[Server]:
    """Serves SIZE bytes at /fresh/SIZE/anything, cacheable for a day, and at /no-store/SIZE/anything."""
    with scratch() as folder:
        for size in sizes:
            with open(folder / str(size), "wb") as body:
                body.write(os.urandom(min(size, 64 * MIB)))
                body.truncate(size)
        port = free_port()
        locations = "".join(
            rf"location ~ ^/{name}/(\d+)/ {{ add_header Cache-Control {directive}; try_files /$1 =404; }}"
            for name, directive in (("fresh", "max-age=86400"), ("no-store", "no-store"))
        )
        site = f"listen 127.0.0.1:{port} backlog=8192; root {folder}; {locations} location /status {{ stub_status; }}"
        tls_port = free_port()
        if certificates:
            site += f"listen 127.0.0.1:{tls_port} ssl http2; {nginx_tls(certificates)}"
        with nginx(folder, port, OTHER_CORE, f"access_log off; server {{ {site} }}") as server:
            server.tls_port = tls_port
            yield server


def folder_bytes(folder: Path) -> int:
    return int(subprocess.run(["du", "-sB1", folder], capture_output=True, check=False).stdout.split()[0])


def requests_seen(site: Server) -> int:
    with DIRECT.open(f"http://127.0.0.1:{site.port}/status") as response:
        return int(response.read().split()[9])


@dataclass
class Load:
    requests: int
    seconds: float
    p99_ms: float
    errors: int


def wrk(
    proxy: Server | str,
    prefix: str,
    seconds: int,
    *,
    objects: int = 0,
    order: str = "random",
    connections: int = 64,
    close: bool = False,
    launcher: Sequence[str] = (),
) -> Load:
    """Asks for PREFIX + a number below `objects`, or with no `objects` for ever new numbers."""
    command = [
        "taskset",
        "-c",
        str(OTHER_CORE),
        *launcher,
        "wrk",
        "-t1",
        f"-c{connections}",
        f"-d{seconds}s",
        "--timeout=10s",
    ]
    script = [
        "-s",
        str(ROOT / "bench/support/load.lua"),
        proxy if isinstance(proxy, str) else f"http://127.0.0.1:{proxy.port}",
        "--",
        prefix,
        str(objects),
        order,
        "Connection: close\r\n" if close else "",
    ]
    output = subprocess.run([*command, *script], check=True, capture_output=True, text=True).stdout
    requests, micros, p99, errors = (int(float(number)) for number in output.splitlines()[-1].split())
    return Load(requests, micros / 1e6, p99 / 1000, errors)


def fetch_each(proxy: Server, urls: str) -> None:
    """Fetches the URLs of a curl range such as /[0-99], one after the other."""
    command = [
        "taskset",
        "-c",
        str(OTHER_CORE),
        "curl",
        "-sf",
        "--noproxy",
        "",
        "-x",
        f"127.0.0.1:{proxy.port}",
        urls,
    ]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
