//! Points tables that are built and used on the cluster.

use crate::Cluster;

#[test]
fn a_card_is_one_machines_and_so_is_all_that_follows_from_it() {
    let cluster = Cluster::start();
    let columns = "bureau, leverage, income, segment, exposure, vintage, bad";
    cluster.write(&format!("SELECT {columns} FROM synthetic_loans(4000)"), "vintage");
    let plan = "CREATE TABLE plan AS SELECT 'bureau' AS factor, '600;700' AS breaks";
    cluster.agrees(&format!(
        "{plan};\nSELECT model AS answer FROM scorecard_build('loans', 'bad', 'exclude=vintage, weight=exposure, plan=plan')"
    ));
    let card = "CREATE TABLE card AS SELECT * FROM scorecard_build('loans', 'bad', 'exclude=vintage;exposure')";
    let answers = [
        "model AS answer FROM card",
        "concat_ws(' ', factor, bin, rows, woe, points) AS answer FROM scorecard_table('card')",
        "concat_ws(' ', reason_1, count(*), sum(score), max(pd)) AS answer FROM scorecard_predict('loans', 'card', 'reasons=1') GROUP BY reason_1",
        "concat_ws(' ', vintage, factor, psi, points_shift) AS answer FROM scorecard_monitor('loans', 'card', 'by=vintage')",
    ];
    for answer in answers {
        cluster.agrees(&format!("{card};\nSELECT {answer} ORDER BY answer"));
    }
}

#[test]
fn a_cards_rows_need_not_fit_in_an_executors_memory() {
    let cluster = Cluster::with_memory_limit("3M");
    // Two codes, the flag and the weight take 11 bytes a row, and 4.4 MB in all.
    let columns = "value % 7 AS a, value % 5 AS b, 1 + value % 3 AS w, value % 2 AS half,
        value % 101 < 3 * (value % 7) + value % 5 AS bad";
    cluster.write(&format!("SELECT {columns} FROM generate_series(1, 400000)"), "half");
    cluster.agrees(
        "SELECT model AS answer FROM scorecard_build('loans', 'bad', 'exclude=half, weight=w')",
    );
}
