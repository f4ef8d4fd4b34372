"""The manual's page of settings, made from the code. `python -m tests.docs.settings_page` writes it."""

import argparse
from importlib import import_module
from pathlib import Path

from voxmend.clients.cli import _COMMANDS
from voxmend.service.stream.rtp.concealer import CHOICES
from voxmend.service.stream.settings import SETTINGS

PATH = Path(__file__).parents[2] / "docs/reference/settings.md"
_OPENING = """\
# Settings

<!-- Do not edit this page. `python -m tests.docs.settings_page` makes it from the code. -->

`voxmend simulate` and `voxmend mic` are for experiments, and list their flags with `--help`.

## A receiver

These settings have the same names in the library, in the server's query strings, in `open_rtp` and in `mend`.
[The rules](rules.md) say what they do in detail.
"""
# These are only for trying things out at a terminal, where their help is at hand.
_LEFT_TO_THEIR_HELP = "simulate", "mic", "warm-up"
# For the flags whose help gives only their values.
_MEANINGS = {
    "--decode-to": "what a codec's packets are decoded to",
    "--expected-loss": "the loss that the encoder prepares for",
    "--format": "the format of the output",
    "--listen": "where calls arrive",
    "--points": "where each vowel is measured, in percent of its length",
    "--vowels": "the labels to measure",
}


def settings_page():
    commands = (_command(name, *row) for name, row in _COMMANDS.items() if name not in _LEFT_TO_THEIR_HELP)
    return "\n\n".join([_OPENING.rstrip(), _receiver_table(), *commands]) + "\n"


def _receiver_table():
    rows = ["| setting | default | values | meaning |", "| --- | --- | --- | --- |"]
    for name, setting in SETTINGS.items():
        limits = setting.metadata["limits"]
        values = f"{limits[0]} to {limits[1]}" if limits else ", ".join(f"`{one}`" for one in CHOICES.get(name, ()))
        if name == "payload_type":
            values = ", ".join(str(one) for one in CHOICES[name] if one < 96) + ", or 96 to 127"
        default = "" if setting.default is None else f"`{setting.default}`"
        rows.append(f"| `{name}` | {default} | {values or '`True`, `False`'} | {setting.metadata['meaning']} |")
    return "\n".join(rows)


def _command(name, module, configure, summary):
    parser = argparse.ArgumentParser(add_help=False)
    getattr(import_module(f"voxmend.clients.cli.{module}"), configure)(parser)
    rows = [_flag(action) for action in parser._actions if action.help != argparse.SUPPRESS]
    table = "\n".join(["| argument | meaning |", "| --- | --- |", *rows])
    return f"## `voxmend {name}`\n\n{summary[0].upper()}{summary[1:]}.\n\n{table}"


def _flag(action):
    names = action.option_strings or [action.metavar or action.dest]
    choices = ", ".join(f"`{one}`" for one in action.choices or ())
    meaning = (action.help or "") % {"default": action.default, "choices": choices}
    if not meaning or meaning.startswith("("):
        meaning = f"{_MEANINGS[names[-1]]} {meaning}".strip()
    if choices not in meaning:
        meaning = f"{meaning}; one of {choices}"
    value = f" {action.metavar}" if action.option_strings and action.metavar not in (None, "VALUE") else ""
    meaning = meaning.replace("<", "&lt;").replace("|", "\\|")
    return f"| `{', '.join(names)}{value}` | {meaning} |"


if __name__ == "__main__":
    PATH.write_text(settings_page())
