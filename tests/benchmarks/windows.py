"""What a person waits for: the kiosk's click, and the console's window."""

import os
import subprocess
import time

from tests.benchmarks.rig import GIB, run, scratch, timed
from tests.benchmarks.systems import SAS
from tests.support.driver import x_server
from tests.support.kiosk import PracticeKiosk
from tests.support.mounts import policy_of


def kiosk():
    with scratch() as folder, PracticeKiosk(folder, "nobody") as device:
        card = device.new_card(policy_of("cat"), size=GIB)
        device.enroll()
        device.start(by_command=True)
        device.insert(card)
        device.wait_for("ready")
        yield "Kiosk click", "SAS", timed(device.open)
        device.close()
        yield "Idle service", "SAS", device.resident_bytes() / 1e6


def console():
    with scratch() as home, x_server() as display:
        environment = os.environ | {"SAS_HOME": str(home), "DISPLAY": display, "QT_QPA_PLATFORM": "xcb"}
        rows = (f"Card {number},Desk {number}\n" for number in range(100_000))
        (home / "roster.csv").write_text("label,holder\n" + "".join(rows))
        run(SAS, "cards", "import", home / "roster.csv", env=environment)
        # The second start counts: the first refills the caches that other trials have dropped.
        yield "Console start", "SAS", [_seconds_to_show(environment) for _ in range(2)][-1]


def _seconds_to_show(environment):
    start = time.perf_counter()
    with subprocess.Popen([SAS.with_name("sas-admin")], env=environment, stderr=subprocess.DEVNULL) as window:
        search = ["xdotool", "search", "--onlyvisible", "--name", "SAS Admin"]
        while subprocess.run(search, env=environment, capture_output=True).returncode:
            assert window.poll() is None, "the console ended"
            time.sleep(0.02)
        seconds = time.perf_counter() - start
        window.terminate()
    return seconds


TRIALS = [kiosk, console]
