//! Seeded queries that put our aggregates beside DataFusion's own, and the files that they read.
//! The cluster's tests include this file too.

use std::ops::Range;
use std::path::Path;

use rand::prelude::*;

/// The rows of every table. Sums are of integers and orders end in `id`, so that answers are exact.
pub const ROWS: &str = "SELECT value AS id, (value - 1) / 1000 AS month,
        CASE value % 11 WHEN 0 THEN NULL WHEN 1 THEN 'corporate' WHEN 2 THEN 'sme' ELSE 'retail' END AS segment,
        value * 7 % 5 AS region, sin(value) AS pd, value * 37 % 101 AS bureau,
        CASE WHEN value % 13 > 2 THEN value * 17 % 1009 END AS income, 1 + value % 3 AS w,
        value * 29 % 97 < 18 + 12 * sin(value) AS bad
    FROM generate_series(1, 8000)";

/// Each table's name, the order of its files, and how many they are.
const LAYOUTS: [(&str, &str, usize); 6] = [
    ("shuffled", "cos(id)", 1),
    ("by_id", "id", 1),
    ("by_month", "month, id", 1),
    ("by_month_in_parts", "month, id", 3),
    ("by_segment", "segment, month, id", 1),
    ("latest_first", "id DESC", 2),
];

/// Small batches and parts of files, so that a few thousand rows behave as many do.
pub const SETTINGS: [&str; 2] = [
    "SET datafusion.execution.batch_size = 300",
    "SET datafusion.optimizer.repartition_file_min_size = 1",
];

/// The statements that write the files.
pub fn write_files(folder: &Path) -> Vec<String> {
    let copies = LAYOUTS.iter().flat_map(|&(name, order, parts)| {
        (0..parts).map(move |part| {
            format!(
                "COPY (SELECT * FROM ({ROWS}) WHERE id % {parts} = {part} ORDER BY {order})
                 TO '{}/{name}/{part}.parquet' OPTIONS (max_row_group_size 700)",
                folder.display()
            )
        })
    });
    copies.collect()
}

/// The statements that make tables of them.
pub fn create_tables(folder: &Path) -> Vec<String> {
    let folder = folder.display();
    let create = |(name, ..): (&str, _, _)| {
        format!("CREATE EXTERNAL TABLE {name} STORED AS PARQUET LOCATION '{folder}/{name}/'")
    };
    LAYOUTS.map(create).into()
}

/// `0..usual`, or what `CREDITSQL_TEST_SEEDS` names, as in `1000..3000`.
pub fn seeds(usual: u64) -> Range<u64> {
    let Ok(range) = std::env::var("CREDITSQL_TEST_SEEDS") else { return 0..usual };
    let (start, end) = range.split_once("..").expect("CREDITSQL_TEST_SEEDS is FIRST..END");
    start.parse().unwrap()..end.parse().unwrap()
}

/// A query with one column of text, `answer`.
pub struct Query {
    pub sql: String,
    /// The same with grouping sets written out as a union, which DataFusion alone gets right.
    pub plain: String,
    /// `plain` on the table `reference`, which is to hold [`ROWS`] in no known order.
    pub reference: String,
    ordered: bool,
}

impl Query {
    pub fn new(seed: u64) -> Self {
        let mut random = Random(StdRng::seed_from_u64(seed));
        let (table, order, _) = *LAYOUTS.choose(&mut random.0).unwrap();
        let select = match seed % 5 {
            0 => random.grouped(&[]),
            1 => {
                let keys = random.keys(order);
                random.grouped(&keys)
            }
            2 => {
                let keys = random.keys(order);
                random.grouping_sets(&keys)
            }
            3 => random.windows(),
            _ => random.nested(),
        };
        let ordered = select.keys > 0 && random.chance(0.5);
        let mut ending = String::new();
        if ordered {
            let direction = random.pick(&["", " DESC"]);
            let keys: Vec<_> = (0..select.keys).map(|key| format!("c{key}{direction}")).collect();
            let limit = random.pick(&["", "", " LIMIT 5"]);
            ending = format!(" ORDER BY {}, answer{limit}", keys.join(", "));
        }
        let cells = (0..select.columns).map(|at| format!("coalesce(CAST(c{at} AS VARCHAR), '-')"));
        let cells = cells.collect::<Vec<_>>().join(", ");
        let whole = |select: &str, table: &str| {
            format!("SELECT concat_ws(' ', {cells}) AS answer FROM ({select}){ending}")
                .replace(TABLE, table)
        };
        let plain = select.plain.as_ref().unwrap_or(&select.sql);
        Self {
            sql: whole(&select.sql, table),
            plain: whole(plain, table),
            reference: whole(plain, "reference"),
            ordered,
        }
    }

    /// How the answers differ, if they do.
    pub fn difference(&self, mut got: Vec<String>, right: &[String]) -> Option<String> {
        let mut right = right.to_vec();
        if !self.ordered {
            got.sort();
            right.sort();
        }
        let row = (0..got.len().max(right.len())).find(|&row| got.get(row) != right.get(row))?;
        Some(format!(
            "{} rows for {}, and row {row} is {:?} for {:?}",
            got.len(),
            right.len(),
            got.get(row),
            right.get(row)
        ))
    }
}

/// Stands for the table until one is picked.
const TABLE: &str = "$table";

/// A SELECT of the columns `c0`, `c1` and so on, the keys first.
struct Select {
    sql: String,
    plain: Option<String>,
    keys: usize,
    columns: usize,
}

impl Select {
    fn new(keys: &[&str], values: &[String], rest: &str) -> Self {
        let columns = keys.iter().copied().chain(values.iter().map(String::as_str));
        let named: Vec<_> =
            columns.enumerate().map(|(at, column)| format!("{column} AS c{at}")).collect();
        let sql = format!("SELECT {} FROM {rest}", named.join(", "));
        Self { sql, plain: None, keys: keys.len(), columns: named.len() }
    }
}

fn group_by(keys: &[&str]) -> String {
    if keys.is_empty() { String::new() } else { format!(" GROUP BY {}", keys.join(", ")) }
}

struct Random(StdRng);

impl Random {
    fn chance(&mut self, probability: f64) -> bool {
        self.0.random_bool(probability)
    }

    fn pick(&mut self, choices: &[&'static str]) -> &'static str {
        choices.choose(&mut self.0).unwrap()
    }

    /// They often start with one that the table is sorted on, so that groups are closed early.
    fn keys(&mut self, order: &str) -> Vec<&'static str> {
        let mut keys = vec!["month", "segment", "region"];
        keys.shuffle(&mut self.0);
        if self.chance(0.8) {
            keys.sort_by_key(|key| !order.starts_with(key));
        }
        keys.truncate(self.0.random_range(1..=3));
        keys
    }

    fn condition(&mut self) -> &'static str {
        self.pick(&[
            "bureau > 30",
            "income < 700",
            "segment = 'retail'",
            "month = 3",
            "month >= 2",
            "region IN (1, 4)",
            "id % 4 <> 1",
        ])
    }

    fn filter(&mut self, probability: f64) -> String {
        let condition = self.condition();
        if self.chance(probability) {
            format!(" FILTER (WHERE {condition})")
        } else {
            String::new()
        }
    }

    /// The table, perhaps filtered by a condition or a subquery, or joined.
    fn rows(&mut self) -> String {
        let rest = match self.0.random_range(0..12) {
            0..=2 => format!("WHERE {}", self.condition()),
            3 => format!("WHERE pd > (SELECT gini(bureau, bad) - 0.5 FROM {TABLE})"),
            4 => format!(
                "WHERE month IN (SELECT month FROM {TABLE} GROUP BY month HAVING gini(bureau, bad) > 0)"
            ),
            5 => format!(
                "JOIN (SELECT month AS m, ks(pd, bad) AS ks FROM {TABLE} GROUP BY month) k ON m = month AND pd < 3 * ks"
            ),
            _ => String::new(),
        };
        format!("{TABLE} {rest}")
    }

    /// One of ours, with `suffix` after the call. Most share their columns, and so a state.
    fn ours(&mut self, suffix: &str) -> String {
        let score = self.pick(&["pd", "pd", "pd", "bureau", "income"]);
        let call = self.pick(&[
            "gini(#, bad)@",
            "gini(#, bad)@",
            "ks(#, bad)@",
            "lar(#, bad)@",
            "rar(#, bad, 'interpolated')@",
            "auc(#, bad, 'higher=riskier')@",
            "gini(#, bad, 'approx')@",
            "round(gini(#, bad, w)@, 9)",
            "(gini_ci(#, bad)@)['se']",
            "information_value(#, bad)@",
            "lorenz_gini(#, w)@",
        ]);
        call.replace('#', score).replace('@', suffix)
    }

    fn theirs(&mut self, order: &str) -> String {
        let direction = self.pick(&["", " DESC"]);
        let order: Vec<_> = order.split(", ").map(|key| format!("{key}{direction}")).collect();
        let call = self.pick(&[
            "count(*)@",
            "sum(income)@",
            "min(pd)@",
            "max(id)@",
            "count(DISTINCT bureau)@",
            // No FILTER: on a sorted batch that it empties, DataFusion fails an overflow check.
            "first_value(id ORDER BY #)",
            "last_value(id ORDER BY #)",
            "last_value(income ORDER BY #)",
            "(array_agg(id ORDER BY #)@)[1:3]",
        ]);
        call.replace('#', &order.join(", ")).replace('@', &self.filter(0.2))
    }

    fn aggregates(&mut self) -> Vec<String> {
        let order = self.pick(&["id", "id", "month, id", "bureau, id"]);
        let mut calls = Vec::new();
        for _ in 0..self.0.random_range(1..=3) {
            let filter = self.filter(0.25);
            calls.extend([self.ours(&filter), self.theirs(order)]);
        }
        calls.shuffle(&mut self.0);
        calls
    }

    fn grouped(&mut self, keys: &[&str]) -> Select {
        Select::new(keys, &self.aggregates(), &(self.rows() + &group_by(keys)))
    }

    fn grouping_sets(&mut self, keys: &[&str]) -> Select {
        let (all, others) = (keys.join(", "), keys[1..].join(", "));
        let prefixes =
            |least: usize| (least..=keys.len()).map(|end| keys[..end].to_vec()).collect();
        let (clause, sets): (_, Vec<Vec<&str>>) = match (self.0.random_range(0..5), keys) {
            (0 | 1, [first, _, ..]) => (format!("{first}, ROLLUP ({others})"), prefixes(1)),
            (2, &[a, b]) => (format!("CUBE ({all})"), vec![vec![], vec![a], vec![b], vec![a, b]]),
            (3, [first, rest @ ..]) if !rest.is_empty() => (
                format!("GROUPING SETS (({first}), ({others}))"),
                vec![vec![*first], rest.to_vec()],
            ),
            _ => (format!("ROLLUP ({all})"), prefixes(0)),
        };
        let (calls, rows) = (self.aggregates(), self.rows());
        let one_set = |set: &Vec<&str>| {
            let shown: Vec<_> =
                keys.iter().map(|&key| if set.contains(&key) { key } else { "NULL" }).collect();
            Select::new(&shown, &calls, &format!("{rows}{}", group_by(set))).sql
        };
        Select {
            plain: Some(sets.iter().map(one_set).collect::<Vec<_>>().join(" UNION ALL ")),
            ..Select::new(keys, &calls, &format!("{rows} GROUP BY {clause}"))
        }
    }

    /// On few rows, since a moving frame is evaluated at each.
    fn windows(&mut self) -> Select {
        let mut calls = Vec::new();
        for index in 0..self.0.random_range(2..=3) {
            let partition = self.pick(&["", "PARTITION BY month", "PARTITION BY segment"]);
            let order = self.pick(&["ORDER BY id", "ORDER BY id DESC", "ORDER BY bureau, id"]);
            let frame = self.pick(&[
                "",
                "ROWS BETWEEN 20 PRECEDING AND 3 FOLLOWING",
                "ROWS BETWEEN UNBOUNDED PRECEDING AND UNBOUNDED FOLLOWING",
            ]);
            let over = format!(" OVER ({partition} {order} {frame})");
            let filtered = self.filter(0.2) + &over;
            calls.push(match self.0.random_range(0..4) {
                kind if kind == 0 || index == 0 => self.ours(&filtered),
                1 => format!("{}{filtered}", self.pick(&["sum(income)", "count(*)"])),
                _ => {
                    let call = self.pick(&[
                        "lag(income)",
                        "lead(id, 2)",
                        "nth_value(id, 2)",
                        "row_number()",
                        "lag(income) IGNORE NULLS",
                        "last_value(income) IGNORE NULLS",
                    ]);
                    format!("{call}{over}")
                }
            });
        }
        Select::new(&["id"], &calls, &format!("{TABLE} WHERE id % 53 = 0"))
    }

    /// Aggregates under other aggregates, under windows, in unions and in the select list.
    fn nested(&mut self) -> Select {
        let (ours, rows) = (self.ours(""), self.rows());
        match self.0.random_range(0..5) {
            0 => Select::new(
                &["segment"],
                &["gini(state)", "ks(state)", "sum(n)", "last_value(n ORDER BY month)"]
                    .map(String::from),
                &format!(
                    "(SELECT month, segment, rank_state(pd, bad) AS state, count(*) AS n FROM {rows}
                      GROUP BY month, segment) GROUP BY segment"
                ),
            ),
            1 => Select::new(
                &["month"],
                &[format!("lag(g) OVER (ORDER BY month{})", self.pick(&["", " DESC"])), "g".into()],
                &format!("(SELECT month, {ours} AS g FROM {rows} GROUP BY month)"),
            ),
            2 => Select::new(
                &[],
                &["count(g)", "max(g)", "gini(g, n % 2 = 0)"].map(String::from),
                &format!("(SELECT {ours} AS g, count(*) AS n FROM {rows} GROUP BY id % 400)"),
            ),
            3 => Select::new(
                &["label"],
                &["g".into()],
                &format!(
                    "(SELECT segment AS label, {ours} AS g FROM {rows} GROUP BY segment UNION ALL
                      SELECT 'latest', {ours} FROM (SELECT * FROM {TABLE} ORDER BY id DESC LIMIT 900 OFFSET 50))"
                ),
            ),
            _ => Select::new(
                &["region"],
                &[format!("{} - (SELECT {ours} FROM {TABLE})", self.ours("")), self.theirs("id")],
                &format!("{rows} GROUP BY region"),
            ),
        }
    }
}
