"""Feed Sojourn damaged input. Each case must work and keep its invariants, or give an InputError.

Run `python analyses/fuzz.py TARGET SECONDS [FIRST_SEED]`, with the target expression, table, text
or model. A case is made from its seed alone, so a test can repeat it.
"""

import copy
import io
import re
import resource
import signal
import sys
import tempfile
import time
import traceback
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from random import Random
from typing import Any

import numpy as np
import pandas as pd

import sojourn
from sojourn.evidence import read_curves, reconstruct
from sojourn.language.document import from_yaml, to_yaml
from sojourn.language.expressions import FUNCTIONS, parse_expression
from sojourn.report import write_report, write_workbook

ROOT = Path(__file__).parent.parent
COLON, NETWORK = ROOT / "models/colon", ROOT / "models/simulated_network"
NUMBERS = ["0", "1", "-1", "2", "0.5", "1e-9", "1e9", "1e308", "-1e308", "1e999", "1e-320", "nan"]
TOKENS = [*NUMBERS, *FUNCTIONS, *"+-*/^(),<>=!. _x", "**", "and", "not", "or", "==", "x.y", "\0"]
TOKENS += [
    "lambda",
    "if",
    "for",
    "in",
    "is",
    "await",
    "\u00b2",
    "\u0663",
    "\u2212",
    "\n",
    "1_0",
    "[",
    ":",
]
WORDS = [*NUMBERS, "", "true", "time", "age", "ttp", "time_in_state", "1/0", "log(0)", "3 days"]
WORDS += ["default", "dead", "a -> a", "=A1", "\0", "-2 years", "exp(time)", None, [], {}, [[]]]
SCALES = [0, -1, 1e-30, 1e-6, 0.01, 0.3, 0.9, 3, 30, 1e4, 1e30]
BYTES = [b",", b";", b"\t", b'"', b"\n", b"\r", b"\0", b"\xff", b"\xef\xbb\xbf", b" ", b"#", b"NA"]
BYTES += [b"-", b"%", b"e", b".", b"[", b"{", b"&a ", b"*a", b": ", b"<<: ", b"!!", b"? ", b"|"]
BYTES += [number.encode() for number in NUMBERS]


def expression(random: Random, folder: Path) -> None:
    def tree(depth: int) -> str:
        if not depth or random.random() < 0.2:
            return random.choice([*NUMBERS[:-1], "x"])
        if random.random() < 0.6:
            return f"({tree(depth - 1)} {random.choice('+-*/^<>')} {tree(depth - 1)})"
        arguments = ", ".join(tree(depth - 1) for _ in range(random.randint(1, 3)))
        return f"{random.choice(list(FUNCTIONS))}({arguments})"

    text = tree(random.randint(0, 3))
    for _ in range(random.choice([0, 1, 2, 8])):
        place = random.randint(0, len(text))
        text = text[:place] + random.choice(TOKENS) * random.choice([1, 1, 1, 400]) + text[place:]
    parsed = parse_expression(text)
    if not any(part.is_look_up for part in parsed.walk()):
        assert np.shape(parsed.evaluate(lambda name: np.array([0.5, 2.0]))) in ((), (2,))


def damaged(random: Random, raw: bytes) -> bytes:
    for _ in range(random.choice([1, 1, 2, 4, 12])):
        start = random.randint(0, min(len(raw), random.choice([80, len(raw)])))
        end, other = start + random.choice([0, 1, 1, 3, 30]), random.randint(0, len(raw))
        new = random.choice(
            [b"", random.choice(BYTES), random.choice(BYTES), raw[other : other + 30]]
        )
        raw = raw[:start] + new + raw[end:]
    return raw[: random.randint(0, len(raw))] if random.random() < 0.05 else raw


@cache
def _tables() -> dict[str, bytes]:
    trial, book = pd.read_csv(COLON / "colon.csv").head(25), io.BytesIO()
    trial.to_excel(book, index=False, engine="xlsxwriter")
    tables = {"trial": trial.to_csv(index=False).encode(), "workbook": book.getvalue()}
    tables["life table"] = (COLON / "us_life_table_2014.csv").read_bytes()
    for name in ("curves", "at_risk"):
        table = pd.read_csv(NETWORK / f"{name}.csv")
        first = table[(table.iloc[:, :2] == table.iloc[0, :2]).all(axis=1)]
        tables[name] = first.to_csv(index=False).encode()
    return tables


def _damaged_inside(random: Random, raw: bytes) -> bytes:
    source, buffer = zipfile.ZipFile(io.BytesIO(raw)), io.BytesIO()
    chosen = random.choice(
        [name for name in source.namelist() if re.search("sheet1|Strings|book", name)]
    )
    with zipfile.ZipFile(buffer, "w") as archive:
        for name in source.namelist():
            archive.writestr(
                name, damaged(random, source.read(name)) if name == chosen else source.read(name)
            )
    return buffer.getvalue()


def table(random: Random, folder: Path) -> None:
    kind, files = random.choice(list(_tables())), dict(_tables())
    spoil = _damaged_inside if kind == "workbook" and random.random() < 0.7 else damaged
    files[kind] = spoil(random, files[kind])
    for name, raw in files.items():
        (folder / name).write_bytes(raw)
    if kind == "life table":
        assert (sojourn.read_life_table(folder / kind, "probabilities").rates >= 0).all()
    elif kind in ("curves", "at_risk"):
        patients = reconstruct(read_curves(folder / "curves", folder / "at_risk")).patients()
        assert patients.time.between(0, np.inf, "left").all()
    else:
        patients = sojourn.read_trial(folder / kind, "days").patients()
        assert ((patients.pfs_time >= 0) & (patients.pfs_time <= patients.os_time)).all()


@cache
def _models() -> list[str]:
    paths = [ROOT / "models/hiv/model.yaml", ROOT / "tests/cases/three_state.yaml"]
    texts = [path.read_text(encoding="utf-8") for path in paths]
    for page in (
        "model-file",
        "markov",
        "population",
        "treatments",
        "uncertainty",
        "lesson",
        "tutorial",
    ):
        texts.append(
            re.findall(
                r"```yaml\n(.*?)```", (ROOT / f"docs/{page}.md").read_text("utf-8"), re.DOTALL
            )[0]
        )
    return [
        re.sub(r"file: [\w/.]*?(colon.csv|us_life\w+.csv)", rf'file: "{COLON.as_posix()}/\1"', text)
        for text in texts
    ]


def text(random: Random, folder: Path) -> None:
    (folder / "model.yaml").write_bytes(damaged(random, random.choice(_models()).encode()))
    assert sojourn.load(folder).structures


def _places(value: Any) -> Iterator[tuple[Any, Any]]:
    for key in (
        value if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ()
    ):
        yield value, key
        yield from _places(value[key])


def generated(random: Random) -> dict[str, Any]:
    """Damage a working model: replace some values by odd ones, or by parts of another."""
    content, other = (from_yaml(random.choice(_models()), "").content for _ in range(2))
    content = {key: entry for key, entry in content.items() if key not in ("grid", "sensitivity")}
    for _ in range(random.choice([1, 1, 2, 3])):
        places = list(_places(content))
        holder, key = random.choice(places)
        source, taken = random.choice(list(_places(random.choice([content, other]))))
        how = random.choice(["word", "drop", "graft", "add", *["number"] * 5])
        if how == "drop":
            del holder[key]
        elif how == "add" and isinstance(holder, dict):
            holder[str(taken)] = copy.deepcopy(source[taken])
        elif how == "number":
            holder, key = random.choice([(h, k) for h, k in places if re.match(r"\d", str(h[k]))])
            holder[key] = f"{random.choice(SCALES)} * {holder[key]}"
        else:
            holder[key] = copy.deepcopy(source[taken] if how == "graft" else random.choice(WORDS))
    return content


def model(random: Random, folder: Path, outputs: float = 0.0) -> None:
    """Run a damaged model. `outputs` is the chance that its report and workbook are written too."""
    (folder / "model.yaml").write_text(to_yaml(generated(random)), encoding="utf-8")
    loaded = sojourn.load(folder)
    results = loaded.run(random.choice([0, 3]), base_only=True)
    checks = results.checks.query("check in ('occupancy', 'death')")
    assert (checks.status != "failed").all(), checks.detail.tolist()
    assert np.isfinite(results.summary()[["life_years", "qalys", "cost"]].to_numpy()).all()
    assert (results.summary().life_years >= 0).all()
    if random.random() < outputs:
        write_report(results, folder / "report.html")
        write_workbook(loaded, results, folder / "results.xlsx")


def outcome(target: Any, seed: int, folder: Path, **options: Any) -> str:
    try:
        target(Random(seed), folder, **options)
    except sojourn.InputError:
        return "refused"
    return "worked"


def _too_long(*_: object) -> None:
    raise TimeoutError


def main(name: str, seconds: str, first: str = "0") -> None:
    warnings.simplefilter("ignore", sojourn.ModelWarning)
    warnings.simplefilter("error", RuntimeWarning)
    resource.setrlimit(resource.RLIMIT_AS, (6 * 10**9,) * 2)
    signal.signal(signal.SIGALRM, _too_long)
    target = {target.__name__: target for target in (expression, table, text, model)}[name]
    counts, seed, end = Counter[str](), int(first), time.monotonic() + float(seconds)
    with tempfile.TemporaryDirectory() as folder:
        while time.monotonic() < end:
            signal.alarm(30)
            try:
                ending = outcome(
                    target, seed, Path(folder), **{"outputs": 0.1} if target is model else {}
                )
            except KeyboardInterrupt:
                break
            except BaseException as error:
                ours = [
                    f
                    for f in traceback.extract_tb(error.__traceback__)
                    if "site-p" not in f.filename
                ]
                ending = (
                    f"{type(error).__name__} at {Path(ours[-1].filename).name}:{ours[-1].lineno}"
                )
                if ending not in counts:
                    print(f"Seed {seed}: {ending}: {str(error)[:150]}", flush=True)
            counts[ending], seed = counts[ending] + 1, seed + 1
    print(name, dict(counts))


if __name__ == "__main__":
    main(*sys.argv[1:])
