"""The manual's table of a receiver's settings. `python -m tests.docs.settings_table` prints it."""

from voxmend.service.stream.rtp.concealer import CHOICES
from voxmend.service.stream.settings import SETTINGS


def settings_table():
    rows = ["| setting | default | values | meaning |", "| --- | --- | --- | --- |"]
    for name, setting in SETTINGS.items():
        limits = setting.metadata["limits"]
        values = f"{limits[0]} to {limits[1]}" if limits else ", ".join(f"`{one}`" for one in CHOICES.get(name, ()))
        if name == "payload_type":
            values = ", ".join(str(one) for one in CHOICES[name] if one < 96) + ", or 96 to 127"
        default = "" if setting.default is None else f"`{setting.default}`"
        rows.append(f"| `{name}` | {default} | {values or '`True`, `False`'} | {setting.metadata['meaning']} |")
    return "\n".join(rows) + "\n"


if __name__ == "__main__":
    print(settings_table(), end="")
