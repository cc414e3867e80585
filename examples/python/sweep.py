"""Sweep your own space, add trials, plot, export, and predict with bare onnxruntime."""

import numpy as np
import onnxruntime
import optuna
from optuna.visualization.matplotlib import plot_optimization_history

import nnclay

table = nnclay.read_table("data/swell_pressure.csv")
data = {"targets": ["swell_pressure"], "inputs": ["w0", "Ip", "FSI"], "group": "soil"}


def space(trial: optuna.Trial) -> dict[str, object]:
    return {
        "trainer": "bayes",
        "hidden": trial.suggest_int("neurons", 2, 8),
        "caution": trial.suggest_float("caution", 0.5, 8.0, log=True),
        "logs": trial.suggest_categorical("logs", [True, False]),
        "relevance": True,
    }


for trials in (4, 6):  # the second run keeps the first four trials
    run = nnclay.run_study(
        {"data": data, "sweep": {"trials": trials, "space": space}}, "runs/example", table=table
    )
print(run, run.trials[["trial", "neurons", "caution", "score"]], sep="\n")

plot_optimization_history(run.study).figure.savefig("runs/example-history.png", bbox_inches="tight")
run.model.export("runs/example.onnx")

soil = {"w0": np.array([18.0]), "Ip": np.array([36.0]), "FSI": np.array([85.0])}
(pressure,) = onnxruntime.InferenceSession("runs/example.onnx").run(["swell_pressure_pred"], soil)
print(f"Swelling pressure: {pressure[0]:.0f} kPa")
