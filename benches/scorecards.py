"""Five-fold Gini and training time of scorecard_train, beside optbinning with scikit-learn.

    pip install optbinning pandas pyarrow scikit-learn
    python benches/scorecards.py target/release/creditsql DATA_FOLDER

The folder holds the public files that docs/scorecards.md names.
"""

import argparse
import json
import subprocess
import tempfile
import time
from pathlib import Path

import pandas as pd

U_SHAPED = [f"attr{n}" for n in (9, 15, 20, 36, 41, 43, 44, 57, 61)] + ["ebit_to_equity"]
OPTIONS = ["", "transform=quantile", "transform=phipsi", "transform=woe", "objective=gini"]


def datasets(folder: Path) -> dict[str, pd.DataFrame]:
    """Each table with the columns id and bad, and its factors."""
    polish = pd.read_parquet(folder / "polish_companies.parquet")
    polish = polish.rename(columns={"bankrupt": "bad"})
    taiwan = pd.read_parquet(folder / "taiwan_cards.parquet").rename(columns={"defaulted": "bad"})
    german = pd.read_csv(folder / "german_credit.csv")
    german["bad"] = (german.pop("creditability") == "bad").astype(int)
    german["id"] = range(1, len(german) + 1)
    cars = pd.read_parquet(folder / "car_claims.parquet").rename(columns={"clm": "bad"})
    cars = cars.drop(columns=["numclaims", "claimcst0"]).assign(id=range(1, len(cars) + 1))
    return {
        "polish": polish,
        "polish, U-shaped": polish[["id", "bad", *U_SHAPED]],
        "taiwan": taiwan,
        "german": german,
        "cars": cars,
    }


def ours(binary: str, path: Path, options: str) -> tuple[float, float]:
    """The mean Gini of the folds, and the seconds of one training as a whole process."""
    command = [binary, "-t", f"loans={path}", "--format", "ndjson", "-c"]
    ginis, seconds = [], []
    for fold in range(5):
        train = f"""
            CREATE VIEW train AS SELECT * FROM loans WHERE id % 5 <> {fold};
            CREATE TABLE card AS
                SELECT * FROM scorecard_train('train', 'bad', 'exclude=id, {options}');
            CREATE VIEW test AS SELECT * FROM loans WHERE id % 5 = {fold};
            SELECT gini(score, bad) AS gini FROM scorecard_predict('test', 'card')"""
        start = time.perf_counter()
        done = subprocess.run([*command, train], capture_output=True, check=True)
        seconds.append(time.perf_counter() - start)
        ginis.append(json.loads(done.stdout)["gini"])
    return sum(ginis) / 5, sum(seconds) / 5


def optbinning(table: pd.DataFrame) -> tuple[float, float]:
    """The same for optimal WOE bins, missing values binned, and a logistic regression."""
    from optbinning import BinningProcess
    from sklearn.linear_model import LogisticRegression
    from sklearn.metrics import roc_auc_score

    names = [name for name in table if name not in ("id", "bad")]
    text = [name for name in names if not pd.api.types.is_numeric_dtype(table[name])]
    table = table.astype(dict.fromkeys(text, object))
    ginis, seconds = [], []
    for fold in range(5):
        train, test = table[table.id % 5 != fold], table[table.id % 5 == fold]
        start = time.perf_counter()
        bins = BinningProcess(names, categorical_variables=text).fit(train[names], train.bad)
        woe = bins.transform(train[names], metric_missing="empirical")
        model = LogisticRegression(max_iter=1000).fit(woe, train.bad)
        seconds.append(time.perf_counter() - start)
        pds = model.predict_proba(bins.transform(test[names], metric_missing="empirical"))[:, 1]
        ginis.append(2 * roc_auc_score(test.bad, pds) - 1)
    return sum(ginis) / 5, sum(seconds) / 5


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("creditsql")
    parser.add_argument("data", type=Path)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch) / "loans.parquet"
        for name, table in datasets(args.data).items():
            table.to_parquet(path, index=False)
            results = {
                options or "default": ours(args.creditsql, path, options) for options in OPTIONS
            }
            for model, (gini, seconds) in {**results, "optbinning": optbinning(table)}.items():
                print(f"{name:17} {model:19} gini {gini:.3f}  {seconds:6.2f} s", flush=True)


if __name__ == "__main__":
    main()
