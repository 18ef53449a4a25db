"""The default ports, in a network namespace of their own."""

import subprocess

from harness import PATIENCE, REPRISE, Case

UNSHARE = ["unshare", "--map-root-user", "--net", "--pid", "--fork", "--kill-child"]
SCRIPT = """
ip link set lo up
export REPRISE_CACHE_DISK=0
"$0" &
until "$0" health 2>/dev/null; do sleep 0.1; done
"$0" status
REPRISE_LISTEN=127.0.0.1:3130 "$0" 2>second &
until grep -q listening second && grep -q WARN second; do sleep 0.1; done
cat second
"""


class DefaultPorts(Case):
    def test_second_proxy_runs_without_the_admin_port_that_the_first_has(self) -> None:
        if subprocess.run([*UNSHARE, "true"], check=False).returncode:
            self.cannot_run("network namespaces are not allowed here")
        command = [*UNSHARE, "sh", "-ec", SCRIPT, REPRISE]
        output = subprocess.check_output(
            command, cwd=self.folder(), stderr=subprocess.STDOUT, timeout=PATIENCE, text=True
        )
        self.assertRegex(output, r"at 127.0.0.1:3129\n +Health: +healthy")
        self.assertIn("running without the dashboard", output)
        self.assertIn("listening on 127.0.0.1:3130", output)
        self.assertEqual(output.count("Dashboard:"), 1)
