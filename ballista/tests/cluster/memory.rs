//! Executors whose memory is far less than the states.

use crate::{Cluster, MEASURES, answers, command, distinct_scores, notes};

#[test]
fn states_larger_than_an_executors_memory_spill() {
    let cluster = Cluster::with_memory_limit("2M");
    // A partition's tally is 2.4 MB.
    cluster.write(&distinct_scores(600_000), "half");
    let others =
        "gini_ci(pd, bad)['gini'], roc_curve(pd, bad, 'points=3')[2]['threshold'], count(*)";
    for script in [
        format!("SELECT concat_ws(' ', {others}) AS answer FROM loans"),
        "SELECT concat_ws(' ', min(k), median(k), max(k)) AS answer FROM (SELECT ks(pd, bad) AS k FROM loans GROUP BY ROLLUP (half))"
            .to_owned(),
        "SELECT concat(lar(pd, bad)) AS answer FROM loans WHERE half = 1 GROUP BY half".to_owned(),
    ] {
        cluster.agrees(&script);
    }
    let script = format!("SELECT {MEASURES} AS answer FROM loans");
    let spread = cluster.client_with(&["--spread-above", "100000"], &script).output().unwrap();
    assert_eq!(answers(&spread), cluster.alone(&script));

    let window = cluster
        .client("SELECT max(g) FROM (SELECT gini(pd, bad) OVER () AS g FROM loans)")
        .output()
        .unwrap();
    assert!(notes(&window).contains("Raise the memory limit"), "{window:?}");
}

#[test]
fn a_memory_limit_is_a_size() {
    for wrong in ["lots", "0", "1K", "-1G"] {
        let output = command(&["executor", &format!("--memory-limit={wrong}")]).output().unwrap();
        assert!(notes(&output).contains("such as 512M"), "{wrong}");
    }
}
