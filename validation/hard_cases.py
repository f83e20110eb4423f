"""The bias, scatter and cost of ln B on the data sets of `cases.py`. Resumable through the output.

    python validation/hard_cases.py hard.jsonl [CASE...]     # the hard cases, or those that begin so
    python validation/hard_cases.py box.jsonl --box 100      # sources over the whole box, at SNR 6 to 300

A pull is a value's distance from the reference, or else from the mean of the other seeds, over the error
stated for that distance. `references.json` holds the values of `references.py`.
"""

import argparse
import json
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import cases
import numpy as np

from hpc_cgw.parallel import limit_threads
from hpc_cgw.search.monitor import Monitor
from hpc_cgw.search.sampler.method import Sampler
from hpc_cgw.search.sampler.pair.fit import fit_pair

REFERENCES = json.loads(Path(__file__).with_name("references.json").read_text())


def measure(sampler, data, seed, samples, pair):
    """As in a search for so many effective samples, or with none as in a row of a study."""
    analysis = sampler.problem.analysis
    evidence = analysis.evidence.model_copy(update={"samples": samples})
    sampler = sampler.moved(
        replace(sampler.problem, analysis=analysis.model_copy(update={"evidence": evidence}))
    )
    start = time.process_time()
    found = sampler.sample(data, seed, Monitor(), whole=samples > 0)
    samples, value = found.samples, found.samples.log_total
    if pair:
        found = fit_pair(found, np.random.default_rng(seed).spawn(len(data) + 1))
        samples, value = found.integral.samples, found.value
    seconds = time.process_time() - start
    return {
        "value": value,
        "error": found.error,
        "effective": samples.effective,
        "seconds": seconds,
    }


def pulls_of(values, errors):
    """Of each value from the mean of the others."""
    others = len(values) - 1
    variances = errors**2 + (np.sum(errors**2) - errors**2) / others**2
    return (values - (values.sum() - values) / others) / np.sqrt(variances)


def summarize(rows):
    print(f"{'':24}{'ln B':>9}{'bias':>7}{'error':>7}{'scatter/error':>14}{'worst':>7}{'samples':>8}{'s':>7}")
    every, worst = [], []
    for name in dict.fromkeys(row["case"] for row in rows):
        keys = "value", "error", "effective", "seconds"
        values, errors, effective, seconds = np.array(
            [[r[k] for k in keys] for r in rows if r["case"] == name]
        ).T
        pulls = pulls_of(values, errors) if len(values) > 1 else np.zeros(0)
        reference, its_error = REFERENCES.get(name, (np.nan, np.nan))
        off = (values - reference) / np.hypot(errors, its_error) if name in REFERENCES else pulls
        every += list(pulls)
        worst.append(np.abs([0, *off, *pulls]).max())
        print(
            f"{name:24}{values.mean():9.2f}{values.mean() - reference:7.2f}{np.sqrt(np.mean(errors**2)):7.2f}"
            f"{np.sqrt(np.sum(pulls**2) / max(len(pulls), 1)):14.2f}{worst[-1]:7.1f}{effective.min():8.0f}"
            f"{seconds.mean():7.2f}"
        )
    print(
        f"scatter over stated error {np.sqrt(np.mean(np.square(every))):.2f}; worst pull {max(worst):.1f}; "
        f"{np.sum(np.array(worst) > 5)} of {len(worst)} cases have one over 5; "
        f"{np.mean([row['seconds'] for row in rows]):.2f} s a run"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", type=Path)
    parser.add_argument("cases", nargs="*", default=[""])
    parser.add_argument("--box", type=int, help="so many sources of the box, in place of the hard cases")
    parser.add_argument("--first", type=int, default=1000, help="the number of the first of those")
    parser.add_argument("--seeds", type=int, default=4)
    parser.add_argument("--samples", type=int, default=2000, help="effective ones; 0 is a row of a study")
    arguments = parser.parse_args()
    chosen = {name: make for name, make in cases.CASES.items() if name.startswith(tuple(arguments.cases))}
    if arguments.box is not None:
        numbers = range(arguments.first, arguments.first + arguments.box)
        chosen = {f"source {number}": partial(cases.box_source, number) for number in numbers}
    output = arguments.output
    rows = list(map(json.loads, output.read_text().splitlines())) if output.exists() else []
    limit_threads()
    for name, make in chosen.items():
        if (done := sum(row["case"] == name for row in rows)) < arguments.seeds:
            searcher, data = make()
        for seed in range(done, arguments.seeds):
            row = measure(searcher.method(Sampler), data, seed, arguments.samples, name in cases.PAIRS)
            rows.append({"case": name} | row)
            with output.open("a") as file:
                print(json.dumps(rows[-1]), file=file)
    summarize(rows)


if __name__ == "__main__":
    main()
