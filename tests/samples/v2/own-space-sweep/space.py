DATA = {"targets": ["Cc"], "inputs": ["w0", "wL"]}
BOUNDS = [1, 3]


def space(trial):
    return {"trainer": "bayes", "hidden": trial.suggest_int("size", *BOUNDS), "max_epochs": 4}
