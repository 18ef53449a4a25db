"""Each proxy with the same job: one core, given sizes of disk and RAM, and an access log in a file."""

import contextlib
import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path

from . import rig

Started = contextlib.AbstractContextManager[rig.Server]


@dataclass
class Job:
    folder: Path
    origin_port: int
    memory_mib: int
    disk_mib: int = 2048
    # From `rig.make_certificates`, if the proxy is to be the TLS server.
    certificates: Path | None = None


def reprise(
    job: Job,
    binary: Path,
    cache: str = "disk = '2GiB'",
    admin: str = "127.0.0.1:0",
    level: str = "info",
    threads: int = 1,
) -> Started:
    port, config = rig.free_port(), job.folder / "reprise.toml"
    tls = f"tls = {{ intercept = '*', ca_dir = '{job.certificates}/ca', extra_roots = '{job.certificates}/site.pem' }}\n"
    config.write_text(
        (tls if job.certificates else "")
        + (f"threads = {threads}\n" if threads > 1 else "")
        + f"listen = ['127.0.0.1:{port}']\nadmin.listen = '{admin}'\nlog.access = 'access.log'\n"
        f"log.level = '{level}'\naccess.connect_ports = '1025-65535'\n"
        f"[cache]\ndir = 'cache'\nmemory = '{job.memory_mib}MiB'\n{cache}\n"
    )
    cores = rig.PROXY_CORE if threads == 1 else ",".join(map(str, rig.CORES))
    return rig.running([binary, "serve", "--config", config], port, cores, job.folder)


def squid(job: Job) -> Started:
    port, config = rig.free_port(), job.folder / "squid.conf"
    settings = [
        f"http_port 127.0.0.1:{port}",
        "http_access allow localhost",
        f"cache_mem {job.memory_mib} MB",
        "maximum_object_size_in_memory 4 MB",
        f"cache_dir aufs {job.folder}/cache {job.disk_mib} 16 16",
        f"access_log daemon:{job.folder}/access.log squid",
        f"cache_log {job.folder}/cache.log",
        "pid_filename none",
        "pinger_enable off",
        "netdb_filename none",
        "shutdown_lifetime 0 seconds",
        "visible_hostname bench",
    ]
    config.write_text("\n".join(settings) + "\n")
    subprocess.run(["squid", "-N", "-z", "-f", config], check=True, capture_output=True)
    return rig.running(["squid", "-N", "-f", config], port, rig.PROXY_CORE, job.folder)


def traffic_server(job: Job) -> Started:
    port, etc = rig.free_port(), job.folder / "etc"
    shutil.copytree("/etc/trafficserver", etc, ignore_dangling_symlinks=True)
    (etc / "storage.config").write_text(f"{job.folder} {job.disk_mib}M\n")
    settings = {
        "http.server_ports": f"STRING {port}:ip-in=127.0.0.1",
        "url_remap.remap_required": "INT 0",
        "reverse_proxy.enabled": "INT 0",
        "http.connect_ports": f"STRING {job.origin_port}",
        "cache.ram_cache.size": f"INT {job.memory_mib * rig.MIB}",
        "http.wait_for_cache": "INT 2",
        "exec_thread.autoconfig": "INT 0",
        "exec_thread.limit": "INT 1",
        "exec_thread.affinity": "INT 0",
        "local_state_dir": f"STRING {job.folder}",
        "log.logfile_dir": f"STRING {job.folder}",
    }
    with open(etc / "records.config", "a") as records:
        records.writelines(f"CONFIG proxy.config.{name} {value}\n" for name, value in settings.items())
    return rig.running(
        ["traffic_server"], port, rig.PROXY_CORE, job.folder, {"PROXY_CONFIG_CONFIG_DIR": str(etc)}
    )


def nginx(job: Job) -> Started:
    """nginx is no forward proxy and has no RAM tier; it stands here as a yardstick."""
    port = rig.free_port()
    tls = f"ssl http2; {rig.nginx_tls(job.certificates)}" if job.certificates else ";"
    http = (
        f"access_log {job.folder}/access.log combined buffer=64k;"
        f"proxy_cache_path {job.folder}/cache levels=1:2 keys_zone=all:64m max_size={job.disk_mib}m use_temp_path=off;"
        f"upstream site {{ server 127.0.0.1:{job.origin_port}; keepalive 128; keepalive_requests 100000000; }}"
        f"server {{ listen 127.0.0.1:{port} {tls} location / {{ proxy_pass http://site; proxy_cache all;"
        f"proxy_http_version 1.1; proxy_set_header Connection ''; }} }}"
    )
    return rig.nginx(job.folder, port, rig.PROXY_CORE, http)
