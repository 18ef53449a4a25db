"""The kinds of work that bench/speed measures, and the load that each one takes."""

import os
import re
import subprocess
import time
from dataclasses import dataclass, field
from pathlib import Path

from support import rig

KIB, MB = 1024, 1_000_000
FORWARD_PROXIES = ("reprise", "trafficserver", "squid")
RIVALS = ("reprise", "trafficserver", "nginx")


@dataclass
class Work:
    title: str
    size: int
    # How many objects are stored beforehand; with none, every request goes to the origin.
    objects: int = 0
    path: str = "fresh"
    memory_mib: int = 128
    disk_mib: int = 2048
    # wrk, or one of the ways that `load` knows.
    client: str = "wrk"
    proxies: tuple[str, ...] = (*FORWARD_PROXIES, "nginx")
    # Further lines for Reprise's [cache].
    settings: list[str] = field(default_factory=list)

    @property
    def secure(self) -> bool:
        return self.client in ("https", "http2")


LARGE, ALWAYS = "max_object = '1GiB'", "admission = 'always'"
WORK = {
    "ram-1k": Work("RAM hit, 1 KiB", KIB, 1000, proxies=(*FORWARD_PROXIES, "nginx", "reprise-2-threads")),
    "ram-16k": Work("RAM hit, 16 KiB", 16 * KIB, 1000),
    "ram-512k": Work("RAM hit, 512 KiB", 512 * KIB, 32),
    "disk-16k": Work("Disk hit, 16 KiB", 16 * KIB, 10000, memory_mib=8),
    "disk-32m": Work("Disk hit, 32 MiB, per MB", 32 * rig.MIB, 16, memory_mib=8, client="curl", proxies=RIVALS, settings=[LARGE]),
    "cold-16k": Work("Disk hit without the page cache, 16 KiB", 16 * KIB, 20000, memory_mib=8, client="cold", proxies=RIVALS[:2]),
    "miss-16k": Work("Miss on a new URL, 16 KiB", 16 * KIB),
    "write-16k": Work("Miss written to disk, 16 KiB", 16 * KIB, proxies=RIVALS, settings=[ALWAYS]),
    "evict-16k": Work("The same on a full disk", 16 * KIB, disk_mib=256, proxies=RIVALS[:2], settings=[ALWAYS]),
    "write-32m": Work("Miss written to disk, 32 MiB, per MB", 32 * rig.MIB, client="curl", proxies=RIVALS, settings=[LARGE, ALWAYS]),
    "uncacheable-16k": Work("Uncacheable, 16 KiB", 16 * KIB, path="no-store"),
    "connection-1k": Work("A new connection for each 1 KiB hit", KIB, 1000, client="close", proxies=RIVALS),
    "tunnel-1k": Work("CONNECT, one 1 KiB exchange, close", KIB, path="no-store", client="connect", proxies=RIVALS[:2]),
    "tunnel": Work("CONNECT tunnel, per MB", 1000 * MB, path="no-store", client="download", proxies=FORWARD_PROXIES),
    "https-16k": Work("Intercepted 16 KiB hit, HTTP/1.1", 16 * KIB, 1000, client="https", proxies=("reprise", "nginx")),
    "http2-16k": Work("Intercepted 16 KiB hit, HTTP/2", 16 * KIB, 1000, client="http2", proxies=("reprise", "nginx")),
}  # fmt: skip


@dataclass
class Target:
    """A proxy under test, with its folder."""

    name: str
    server: rig.Server
    folder: Path

    def tunnel(self) -> list[str]:
        """The start of a command whose connections go through CONNECT."""
        config = self.folder / "proxychains.conf"
        config.write_text(f"strict_chain\nquiet_mode\n[ProxyList]\nhttp 127.0.0.1 {self.server.port}\n")
        return ["proxychains4", "-q", "-f", str(config)]


def url_prefix(work: Work, target: Target, site: rig.Server, turn: str) -> str:
    """Where nothing is stored beforehand, each turn has URLs of its own."""
    path = f"{work.path}/{work.size}/{'' if work.objects else turn}"
    if work.secure:
        return f"https://127.0.0.1:{target.server.port if target.name == 'nginx' else site.tls_port}/{path}"
    return f"http://127.0.0.1:{site.port}/{path}"


def warm(work: Work, target: Target, site: rig.Server) -> None:
    # Twice takes an object to disk under delayed admission, and into Traffic Server's RAM cache.
    for _ in range(3 if work.objects else 0):
        urls = f"{url_prefix(work, target, site, '')}[0-{work.objects - 1}]"
        direct = work.secure and target.name == "nginx"
        curl(None if direct else target.server, "--insecure", "--parallel", "--parallel-max", "8", urls)
    load(work, target, site, "warm-", 2)
    for turn in range(100):
        if work.disk_mib >= 2048 or rig.folder_bytes(target.folder) > 0.9 * work.disk_mib * rig.MIB:
            break
        load(work, target, site, f"fill-{turn}-", 2)


def load(work: Work, target: Target, site: rig.Server, turn: str, seconds: int) -> rig.Load:
    prefix, proxy = url_prefix(work, target, site, turn), target.server
    launcher = [] if target.name == "nginx" else target.tunnel()
    match work.client:
        case "curl":
            return transfer(proxy, 16 * work.size, "--parallel", "--parallel-max", "4", f"{prefix}[0-15]")
        case "download":
            return transfer(proxy, work.size, "--proxytunnel", prefix)
        case "close":
            return rig.wrk(proxy, prefix, seconds, objects=work.objects, close=True)
        case "connect":
            return rig.wrk(site, prefix, seconds, close=True, launcher=launcher, connections=16)
        case "https":
            return rig.wrk(prefix, prefix, seconds, objects=work.objects, launcher=launcher, connections=16)
        case "http2":
            return h2load(prefix, work.objects, seconds, launcher, target.folder)
        case "cold":
            # In order, so that no object is read twice in a turn.
            return rig.wrk(proxy, prefix, seconds, objects=work.objects, order="0")
        case _:
            return rig.wrk(proxy, prefix, seconds, objects=work.objects)


def drop_page_cache(folder: Path) -> None:
    for path in (path for path in folder.rglob("*") if path.is_file()):
        with path.open("rb") as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def curl(proxy: rig.Server | None, *words: str) -> None:
    route = ["--noproxy", "", "-x", f"127.0.0.1:{proxy.port}"] if proxy else ["--noproxy", "*"]
    command = ["taskset", "-c", str(rig.OTHER_CORE), "curl", "-f", "--no-progress-meter", *route, *words]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)


def transfer(proxy: rig.Server, size: int, *words: str) -> rig.Load:
    """A request is a megabyte."""
    started = time.monotonic()
    curl(proxy, *words)
    return rig.Load(size // MB, time.monotonic() - started, float("nan"), 0)


def h2load(prefix: str, objects: int, seconds: int, launcher: list[str], folder: Path) -> rig.Load:
    (folder / "urls").write_text("".join(f"{prefix}{number}\n" for number in range(objects)))
    command = [*launcher, "h2load", "-c4", "-m16", f"-D{seconds}", "-i", str(folder / "urls")]
    output = subprocess.check_output(["taskset", "-c", str(rig.OTHER_CORE), *command], text=True)
    succeeded, failed = re.findall(r"(\d+) succeeded, (\d+) failed", output)[0]
    return rig.Load(int(succeeded), seconds, float("nan"), int(failed))
