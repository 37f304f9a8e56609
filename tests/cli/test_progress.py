"""A command shows that it is alive. The clock is the test's own, so nothing here is timed."""

import io
import sys

from inverse_fem.cli import progress
from inverse_fem.runtime.progress import Forecast


class Terminal(io.StringIO):
    def isatty(self):
        return True


def console_on(stream, monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(progress.time, "monotonic", lambda: clock[0])
    console = progress.Console()

    def wait(seconds):
        for _ in range(4 * seconds):
            clock[0] += 0.25
            console._show_life(clock[0])

    return console, wait


def test_a_log_file_gets_plain_lines_less_than_five_seconds_apart(monkeypatch):
    console, wait = console_on(log := io.StringIO(), monkeypatch)
    wait(3)
    console.say("iteration 1")
    wait(10)
    assert log.getvalue() == "[   3.0 s] iteration 1\n[   7.8 s] still working\n[  12.5 s] still working\n"


def test_a_terminal_gets_a_bar_that_follows_the_forecast(monkeypatch):
    console, wait = console_on(terminal := Terminal(), monkeypatch)
    wait(10)
    assert terminal.getvalue().endswith("\r[  10.0 s] working")
    console.say(Forecast("iteration 3", 30))
    wait(10)
    assert terminal.getvalue().count("\n") == 1 and "iteration 3   about 30 s left\n" in terminal.getvalue()
    assert "[  20.0 s]  50 % |" in terminal.getvalue().split("\r")[-1]
    console._bar.close()
