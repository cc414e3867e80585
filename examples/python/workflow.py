"""A grid, retraining, a comparison, a learning curve and PyTorch, on the shipped measurements.

Run it from the project's folder. It logs to MLflow if that is installed.
"""

from importlib import import_module
from importlib.util import find_spec

import torch

import nnclay

tests = nnclay.read_table("data/swell_pressure.csv")
inputs, target = ["w0", "Ip", "FSI"], "swell_pressure"
data = {"targets": [target], "inputs": inputs, "group": "soil"}
came_later = tests["soil"].isin(tests["soil"].unique()[-4:])

# 1. Neurons against transfer functions, on the first eight soils.
sweep = {"neurons": "1-4", "transfers": ["tansig", "relu"], "trainers": ["bayes"], "repeats": 2}
grid = nnclay.run_study(
    {"data": data, "sweep": sweep}, "runs/workflow/grid", table=tests[~came_later], overwrite=True
)
print(grid.grid.nsmallest(3, "rmse"))

# 2. Four more soils arrive. The old model is tested on them before anything is trained.
second = grid.retrain(tests[came_later], "runs/workflow/second", overwrite=True)
print(*second.metrics["verdict"], sep="\n")

# 3. PyTorch: fine-tune the first model on its own rows, and test it on the others.
module = grid.model.to_torch()
X, y = torch.tensor(tests[inputs].to_numpy()), torch.tensor(tests[[target]].to_numpy())
optimizer, seen = torch.optim.Adam(module.parameters(), lr=1e-3), torch.tensor(~came_later.to_numpy())
for _ in range(50):
    optimizer.zero_grad()
    torch.nn.functional.huber_loss(module(X[seen]), y[seen], delta=50.0).backward()
    optimizer.step()
tuned = nnclay.from_torch(module, tests[inputs], tests[target], held_out=came_later, groups=tests["soil"])
tuned.export("runs/workflow/tuned.onnx")

# 4. Both against the published equations, on the soils that neither saw.
models = ["runs/workflow/grid", "runs/workflow/tuned.onnx"]
ranking = nnclay.run_study({"data": data, "compare_only": True, "models": models}, table=tests[came_later])
for row in ranking.metrics["comparison"]:
    if row["model"] in models:
        print(f"{row['model']}: rank {row['rank']}, {row['difference']:.0f} kPa behind the best")

# 5. Would more soils help?
model = {"trainer": "bayes", "hidden": [2]}
study = nnclay.run_study({"data": data, "model": model, "sensitivity": {"repeats": 5}}, table=tests)
print(study.learning_curve)

if find_spec("mlflow"):
    mlflow = import_module("mlflow")
    with mlflow.start_run(run_name="retrained"):
        mlflow.log_metrics(second.flat_metrics())
        mlflow.log_artifact("runs/workflow/second/model.onnx")
