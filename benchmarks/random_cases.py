"""Random commands with their configurations, over what users search: for fitting and testing forecasts."""

import json
import math
import os
from pathlib import Path

import numpy as np

DATA = os.environ.get("HPC_CGW_TEST_DATA")
KINDS = {"search": 24, "noise": 22, "scrambles": 4, "tail": 11, "campaign": 13, "limit": 10}
KINDS |= {"uncertainty": 7, "catalog": 9}
STATISTICS = {"evidence": 38, "averaged": 20, "glrt": 9, "": 11, "robust": 7, "swarm": 5, "fp fe": 3}
STATISTICS |= {"eccentric": 9}
COMMON = {"none": 58, "amplitude": 22, "fixed": 6, "correlated": 11, "slope": 3}
RELEASES = {
    "epta_dr2": {"equad": "tnequad", "dm_normalization": "temponest"},
    "nanograv15": {"noise": f"{DATA}/nanograv15/v1p1_all_dict.json"},
    "mdc2_g1d3a/feather": {"noise": f"{DATA}/mdc2_g1d3a/group1_psr_noise.json"},
}
ANY_SOURCE = {"cos_gwtheta": [-1, 1], "gwphi": [0, 6.28], "cos_inc": [-1, 1], "psi": [0, 3.14]}


class Case:
    """`command` and `sections` are decided by the seed; `rows` is the number of realizations of a study."""

    def __init__(self, seed, rows):
        self._generator = np.random.default_rng([seed, 14])
        self.kind = self._pick(KINDS)
        self.command = {
            "catalog": "search",
            **dict.fromkeys(("noise", "scrambles", "tail"), "background"),
        }.get(self.kind, self.kind)
        self._statistic = self._pick({name: n for name, n in STATISTICS.items() if self._serves(name)})
        self._common = self._pick(COMMON)
        self.sections = self._array() | self._search() | {"source": self._box(), "noise": self._noise()}
        self.sections |= self._injection()
        self.sections |= self._study(rows)
        self._targets = int(self._generator.integers(2, 9))

    def __str__(self):
        array = self.sections.get("simulation") or self.sections["data"]
        pulsars = array["pulsars"]
        data = f"{pulsars} simulated" if isinstance(pulsars, int) else f"{len(pulsars)} real"
        common = "" if self._common == "none" else f", common {self._common}"
        return f"{self.kind}, {self._statistic or 'defaults'}{common}, {data}"

    def write(self, folder):
        """Write case.toml, and any table of targets."""
        rows = [f"t{k},{67 * k % 360},{37 * k % 140 - 70},{3 + 4 * k},0.2,80" for k in range(self._targets)]
        (folder / "targets.csv").write_text("\n".join(["name,ra,dec,f (nHz),f error,distance (Mpc)", *rows]))
        lines = [
            f"{section}.{key} = {json.dumps(value)}"
            for section, keys in self.sections.items()
            for key, value in keys.items()
        ]
        (folder / "case.toml").write_text("\n".join(lines))

    def _serves(self, name):
        wanted = {"catalog": ("evidence",), "tail": ("evidence", "averaged", "robust")}
        wanted |= dict.fromkeys(("limit", "uncertainty"), ("", "averaged", "glrt", "evidence"))
        return name in wanted.get(self.kind, STATISTICS)

    def _array(self):
        most = 12 if self._statistic == "eccentric" or self._common == "slope" else 45
        if DATA and self._chance(0.4):
            release = self._pick(dict(zip(RELEASES, (5, 3, 2), strict=True)))
            files = sorted(map(str, Path(DATA, release).glob("*.feather")))
            count = min(round(self._spread(4, min(most, 16))), len(files))
            pulsars = sorted(self._generator.choice(files, count, replace=False).tolist())
            return {"data": {"pulsars": pulsars, **RELEASES[release]}}
        keys = {"pulsars": round(self._spread(5, most)), "span_years": self._spread(5, 20), "sky": "random"}
        keys |= {"array_seed": int(self._generator.integers(1000)), "error_us": [0.1, self._spread(0.1, 2)]}
        keys |= {"red_components": self._pick({10: 1, 30: 5, 50: 1})}
        if self._common != "none" and self._chance(0.6):
            keys["gwb_log10_A" if self._common == "correlated" else "common_log10_A"] = -14.7
        return {"simulation": keys}

    def _search(self):
        name, keys = self._statistic, {"effort": self._pick({1: 15, 0.5: 2, 2: 2, 4: 1})}
        if name == "swarm":
            swarm = {"particles": self._pick({20: 1, 40: 2}), "iterations": round(self._spread(60, 400))}
            return {"search": {"method": "swarm"}, "swarm": swarm | {"runs": 2}}
        if name:
            keys["statistics"] = ["evidence"] if name == "eccentric" else name.split()
        if name == "evidence" and self.kind == "search" and self._chance(0.15):
            keys["sources"] = 2
        samples = {"samples": self._pick({500: 1, 5000: 1})} if self._chance(0.2) else {}
        return {"search": keys, "evidence": samples}

    def _box(self):
        if self.kind == "catalog":
            return {}
        eccentric, keys = self._statistic == "eccentric", {}
        if self._chance(0.6 if eccentric else 0.12):
            low = self._generator.uniform(-8.5, -7.6)
            keys = {"cos_gwtheta": 0.3, "gwphi": 2.0, "log10_fgw": [low, low + 0.05]}
        elif eccentric or self._chance(0.5):
            high = self._generator.uniform(-8.2, -7.6 if eccentric else -6.6)
            keys = {"log10_fgw": [self._generator.uniform(-9, high - 0.3), high]}
        if eccentric or self._chance(0.15):
            keys["log10_mc"] = [8, 9.3]
        return keys | ({"eccentricity": [0, self._pick({0.4: 1, 0.8: 1})]} if eccentric else {})

    def _noise(self):
        if self._common == "none":
            return {}
        keys = {"common_log10_A": -14.7 if self._common == "fixed" else [-18, -13]}
        if self._common == "correlated":
            keys["common_correlations"] = "hellings-downs"
        return keys | ({"common_gamma": [2, 6]} if self._common == "slope" else {})

    def _injection(self):
        chance = {"search": 0.6, "scrambles": 0.5, "uncertainty": 1, "campaign": 1}.get(self.kind, 0)
        if not self._chance(chance):
            return {}
        box = self.sections["source"]
        low, high = box.get("log10_fgw", (-9, -7))
        keys = ANY_SOURCE | {name: box[name] for name in ANY_SOURCE if name in box}
        keys |= {"log10_fgw": [max(low, min(-8.5, high - 0.3)), min(high, max(-7.3, low + 0.1))]}
        keys |= {"log10_mc": [8, 8.5 if high > -7 else 9], "seed": int(self._generator.integers(1000))}
        snr = self._spread(8 if self.kind == "uncertainty" else 5, 50)
        if self.kind == "campaign":
            return {"injection": keys, "campaign": {"snr": [0, snr] if self._chance(0.3) else [snr]}}
        return {"injection": keys | {"snr": snr}}

    def _study(self, rows):
        if self.kind == "limit":
            bins, high = self._pick({1: 1, 2: 2, 4: 1}), self.sections["source"].get("log10_fgw", (0, -7))[1]
            return {
                "limit": {"bins": bins, "realizations": max(rows, 16), "log10_mc": 8.3 if high > -7.3 else 9}
            }
        if self.kind in ("campaign", "uncertainty"):
            return {self.kind: self.sections.get(self.kind, {}) | {"realizations": rows}}
        keys = {"realizations": rows}
        if self.kind == "catalog":
            return {"background": keys, "target": {"catalog": "targets.csv"}}
        if self.kind == "noise" and self._common != "correlated" and self._chance(0.3):
            keys["noise"] = self._pick({"matched": 2, "posterior": 1})
        return {"background": keys | ({"kind": self.kind} if self.command == "background" else {})}

    def _pick(self, weights):
        chances = np.array(list(weights.values())) / sum(weights.values())
        return list(weights)[self._generator.choice(len(weights), p=chances)]

    def _chance(self, probability):
        return self._generator.random() < probability

    def _spread(self, low, high):
        return math.exp(self._generator.uniform(math.log(low), math.log(high)))
