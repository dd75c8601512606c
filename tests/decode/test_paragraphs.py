"""Splitting, through `jaxnmt decode` and `jaxnmt serve`."""

import asyncio
import re

import aiohttp

from jaxnmt import limits
from tests.support.command import GREEDY, PATIENCE, SOURCE, run, started, text

A, B, C = (f"The {' '.join(line.split()[:2])}!" for line in SOURCE[:3])


def decode(lines, *flags):
    return run("decode", *GREEDY, *flags, stdin=text(lines))


def test_paragraph_mode_gives_a_line_for_each_line():
    a, b, c = decode([A, B, C]).lines
    outcome = decode([f"{A}  {B}", "", C], "--ssplit-mode", "paragraph")
    assert outcome.lines == [f"{a}  {b}", "", c]
    assert "several sentences" not in outcome.stderr


def test_wrapped_text_spans_lines_and_windows():
    a, b, c = decode([A, B, C]).lines
    lines = [*f"{A} {B}".replace(" ", "\n", 1).split("\n"), C, "", "", *A.split()]
    flags = "--ssplit-mode", "wrapped_text", "--mini-batch", 1, "--maxi-batch", 1
    assert decode(lines, *flags).lines == [f"{a} {b}", c, "", "", a]


def test_a_config_names_its_prefix_file_beside_itself(tmp_path):
    (tmp_path / "prefixes").write_text("Zarg\n")
    config = tmp_path / "split.yml"
    config.write_text("relative-paths: true\nssplit-prefix-file: prefixes\nmax-length-break: 0\n")
    first = "Ask Zarg. Miller!"
    expected = " ".join(decode([first, A]).lines)
    assert decode([f"{first} {A}"], "--config", config).lines == [expected]


def test_a_line_past_the_limit_is_reported_by_its_own_number():
    lines = [*A.split(), "", "a. " * limits.MAX_LINE_CHARS]
    outcome = decode(lines, "--ssplit-mode", "wrapped_text")
    assert f"Line {len(lines)} is left empty: longer than the limit" in outcome.stderr
    assert outcome.stdout.decode().split("\n")[1:] == ["", "", ""]


def test_n_best_is_refused_before_anything_is_loaded():
    outcome = decode([A], "--ssplit-mode", "paragraph", "--n-best")
    assert "n-best cannot be used with ssplit-mode paragraph" in outcome.refusal
    assert "Loaded" not in outcome.stderr


def test_without_splitting_a_run_gets_one_hint():
    assert decode(["A dog runs. Two men talk."] * 2).stderr.count("several sentences") == 1


def test_the_server_unwraps_a_message_and_takes_each_json_string_by_itself():
    a, b, c = decode([A, B, C]).lines
    wrapped = f"{A}  {B}\n\n{C}".replace(" ", "\n", 1)

    async def ask(port):
        url = f"http://127.0.0.1:{port}"
        async with asyncio.timeout(PATIENCE), aiohttp.ClientSession(url) as session:
            async with session.ws_connect("/translate") as websocket:
                await websocket.send_str(wrapped)
                message = await websocket.receive_str()
            async with session.post("/translate", json={"lines": [wrapped, A]}) as response:
                return message, [entry["text"] for entry in (await response.json())["translations"]]

    flags = "--port", 0, "--mini-batch", 2, "--ssplit-mode", "wrapped_text"
    with started("serve", *GREEDY, *flags) as process:
        found = (re.search(rb"listening on port (\d+)", line) for line in process.stderr)
        message, strings = asyncio.run(ask(int(next(filter(None, found))[1])))
    assert message == f"{a}  {b}\n\n{c}\n"
    assert strings == [f"{a}  {b}\n\n{c}", a]
