"""Measured figures go between markers in the docs, so that each stands once and is never typed."""

import os
import platform
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

DOCS = Path(__file__).parents[1] / "docs"


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def cell(scores: np.ndarray) -> str:
    """Their mean. NaN stands for a run that crashed or took too long."""
    lost = int(np.isnan(scores).sum())
    return f"{np.nanmean(scores):.3f}" + f" ({lost} did not finish)" * bool(lost)


def publish(page: str, block: str, text: str) -> None:
    print(f"\n{block}\n{text}", flush=True)
    path, start, end = DOCS / page, f"<!-- {block} -->", f"<!-- end of {block} -->"
    old = path.read_text(encoding="utf-8") if path.exists() else ""
    new, count = re.subn(f"{re.escape(start)}.*?{re.escape(end)}", lambda _: f"{start}\n{text}\n{end}", old, flags=re.S)
    path.write_text(new if count else f"{old}\n{start}\n{text}\n{end}\n", encoding="utf-8")


def machine() -> str:
    info = Path("/proc/cpuinfo")
    name = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return f"{os.cpu_count()} cores of {name[1] if name else platform.processor()}, Python {platform.python_version()}"


def run_sections(sections: dict, names: list[str] | None) -> None:
    if unknown := set(names or ()) - set(sections):
        raise SystemExit(f"unknown section {', '.join(unknown)}: choose from {', '.join(sections)}")
    for name in names or sections:
        sections[name]()
