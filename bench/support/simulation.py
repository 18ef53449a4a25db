"""What the simulator's benchmarks share: running the binary, and printing tables."""

import argparse
import contextlib
import json
import subprocess
import sys
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from . import rig

MIB = 1 << 20
Row = dict[str, Any]

# Trace, and MiB of RAM and of disk.
CELLS = [
    ("bu95.log.zst", 4, 16),
    ("bu95.log.zst", 16, 64),
    ("bu95.log.zst", 16, 256),
    ("bu98.tr.zst", 2, 8),
    ("bu98.tr.zst", 4, 32),
]


class Bench:
    """One run of a benchmark. It exits with status 1 if any target was missed."""

    def __init__(self, description: str | None, *, needs_traces: bool) -> None:
        parser = argparse.ArgumentParser(description=description)
        if needs_traces:
            parser.add_argument("traces", type=Path, help="the folder of traces")
        rig.add_binary_option(parser)
        arguments = parser.parse_args()
        self.binary = rig.release_binary(arguments.binary)
        self.traces: Path = arguments.traces if needs_traces else Path()
        self.missed: list[str] = []

    def command(self, subcommand: str, *words: object, **flags: object) -> list[str]:
        """Spell `cache_size=1` as `--cache-size=1`."""
        spelled = [f"--{name.replace('_', '-')}={value}" for name, value in flags.items()]
        return [str(self.binary), subcommand, *map(str, words), *spelled]

    def run(self, subcommand: str, *words: object, **flags: object) -> str:
        command = self.command(subcommand, *words, **flags)
        done = subprocess.run(command, capture_output=True, text=True, check=False)
        if done.returncode != 0:
            sys.exit(done.stderr)
        return done.stdout

    def simulate(self, *traces: object, **flags: object) -> list[Row]:
        rows: list[Row] = json.loads(self.run("simulate", *traces, "--json", **flags))
        return rows

    @contextlib.contextmanager
    def proxy(self, **cache: object) -> Iterator[tuple[rig.Server, int]]:
        """Run a proxy with an empty cache and these `[cache]` settings. Also gives its admin port."""
        port, admin = rig.free_port(), rig.free_port()
        lines = [
            f"listen = ['127.0.0.1:{port}']",
            f"admin.listen = '127.0.0.1:{admin}'",
            "log.access = 'access.log'",
        ]
        lines += [f"cache.{key} = {json.dumps(value)}" for key, value in {"dir": "cache", **cache}.items()]
        with rig.scratch() as folder:
            config = folder / "reprise.toml"
            config.write_text("\n".join(lines))
            with rig.running(self.command("serve", config=config), port, rig.PROXY_CORE, folder) as server:
                yield server, admin

    def replay(self, trace: Path, proxy: rig.Server, concurrency: int = 1) -> Row:
        address = f"127.0.0.1:{proxy.port}"
        row: Row = json.loads(self.run("replay", trace, "--json", proxy=address, concurrency=concurrency))
        return row

    def expect(self, met: bool, target: str) -> None:
        if not met:
            self.missed.append(target)

    def finish(self) -> None:
        print("\n".join(f"Missed: {target}" for target in self.missed) or "Every target is met.")
        sys.exit(1 if self.missed else 0)


def cell_name(trace: str, memory: int, disk: int) -> str:
    return f"{trace.split('.')[0]}, {memory} + {disk}"


def triple(row: Row) -> str:
    """Hit ratio, byte hit ratio and MiB written."""
    return f"{row['hit_ratio']:.4f} / {row['byte_hit_ratio']:.4f} / {row['disk_bytes_written'] / MIB:.0f}"


def print_table(headings: Sequence[object], rows: Iterable[Sequence[object]]) -> None:
    for row in [headings, ["---"] * len(headings), *rows]:
        print("| " + " | ".join(map(str, row)) + " |")
    print(flush=True)
