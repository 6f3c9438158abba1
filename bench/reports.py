"""What a report adds to the CPU time of the command that fits, on one thread."""

import resource
import subprocess
import tempfile
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parent.parent
DATA = ROOT.parent / "shared/data"
HILL = "viab = bottom + (top - bottom)/(1 + (dose/IC50)^h)"
TENSOR = "S0*exp(-b*(Dxx*gx^2 + Dyy*gy^2 + Dzz*gz^2 + 2*Dxy*gx*gy + 2*Dxz*gx*gz + 2*Dyz*gy*gz))"
DRUG = "gut' = -ka*gut; blood' = ka*gut - k*blood; dose gut = amt; conc = blood/V"


def cpu_seconds(words: list[str], folder: str) -> float:
    def used() -> float:
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return usage.ru_utime + usage.ru_stime

    laps = []
    for _ in range(3):
        before = used()
        command = [str(ROOT / "build/superlin"), "fit", *words, "--threads=1"]
        subprocess.run(command, cwd=folder, capture_output=True, check=True)
        laps.append(used() - before)
    return min(laps)


def save_inputs(folder: str) -> None:
    random, t = np.random.default_rng(0), np.linspace(0, 5, 20, dtype="f4")
    clean = 9 * np.exp(-t / random.uniform(1, 2, (32, 128, 128, 1)).astype("f4"))
    np.save(f"{folder}/volume.npy", clean + 0.1 * random.standard_normal(clean.shape, "f4"))
    table = np.c_[t, random.normal(clean.reshape(-1, 20)[:384], 0.1).T]
    wells = [f"{row}{column}" for row in "ABCDEFGHIJKLMNOP" for column in range(1, 25)]
    np.savetxt(f"{folder}/plate.csv", table, "%g", ",", header=",".join(["t", *wells]), comments="")


def main() -> None:
    decay, drug = ["a*exp(-t/tau)", "--start=a=5,tau=1"], ROOT / "examples/drug.csv"
    dosed = [DRUG, str(drug), "--by=subject", "--start=ka=1,k=0.1,V=20"]
    workloads = {
        "a volume of 524,288 decays": [*decay, "volume.npy", "--frames=t=0:5:20"],
        "a plate of 384 decays, with a start": [*decay, "plate.csv"],
        "four subjects' ODEs": dosed,
        "their posteriors": [*dosed, "--intervals=posterior"],
    }
    if DATA.is_dir():
        workloads |= {
            "a screen of 432 curves": [HILL, f"{DATA}/hts007/viability.csv", "--by=plate,drug"],
            "1,000 tensors": [
                TENSOR,
                f"{DATA}/tensors/dwi.nii",
                f"--frames={DATA}/tensors/frames.csv",
            ],
        }
    with tempfile.TemporaryDirectory() as folder:
        save_inputs(folder)
        for name, words in workloads.items():
            plain = cpu_seconds(words, folder)
            added = cpu_seconds([*words, "--report=r.html"], folder) - plain
            print(f"Report of {name}: {added / plain:.2f}x the fit's {1e3 * plain:.0f} ms")


if __name__ == "__main__":
    main()
