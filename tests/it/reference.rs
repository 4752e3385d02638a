//! `docs/functions.md` is made from the functions' own documentation, with each example run.
//! After a change, write it anew with `UPDATE_DOCS=1 cargo test reference`.

use std::fmt::Write;
use std::fs;
use std::path::Path;

use arrow::datatypes::DataType;
use datafusion::logical_expr::{Documentation, LogicalPlan};

use crate::slt::cells;
use crate::support::{Db, RUNTIME};

const PATH: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/docs/functions.md");

const INTRODUCTION: &str = "# Function reference

<!-- Generated from the functions' own documentation by `UPDATE_DOCS=1 cargo test reference`. -->

[Rules for every function](rules.md) covers weights, missing values and the options `higher=riskier`
and `approx`. The examples run on `CREATE TABLE loans AS SELECT * FROM synthetic_loans(20000)`.
";

fn shape(kind: &DataType) -> String {
    match kind {
        DataType::List(item) => format!("[{}]", shape(item.data_type())),
        DataType::Struct(fields) => {
            let field = |field: &arrow::datatypes::FieldRef| match field.data_type() {
                nested @ DataType::List(_) => format!("{}: {}", field.name(), shape(nested)),
                _ => field.name().clone(),
            };
            format!("{{{}}}", fields.iter().map(field).collect::<Vec<_>>().join(", "))
        }
        DataType::Float64 => "number".to_owned(),
        DataType::LargeBinary => "bytes".to_owned(),
        _ => "text".to_owned(),
    }
}

/// The type that the example's call of `name` has.
fn result_type(db: &Db, name: &str, sql: &str) -> Option<DataType> {
    use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion::Continue};
    use datafusion::logical_expr::{Expr, ExprSchemable};
    let plan = RUNTIME.block_on(db.0.state().create_logical_plan(sql)).unwrap();
    let mut found = None;
    let mut look = |node: &LogicalPlan, expr: &Expr| {
        let called = matches!(expr, Expr::AggregateFunction(call) if call.func.name() == name)
            || matches!(expr, Expr::ScalarFunction(call) if call.name() == name);
        if called {
            found = expr.get_type(node.inputs()[0].schema()).ok();
        }
        Ok(Continue)
    };
    plan.apply(|node| node.apply_expressions(|expr| expr.apply(|expr| look(node, expr)))).unwrap();
    found
}

fn entry(db: &Db, name: &str, doc: &Documentation) -> String {
    let example = doc.sql_example.as_deref().unwrap();
    let statements: Vec<_> =
        example.trim_start_matches("```sql").trim_end_matches("```").split(";\n").collect();
    let result = statements.iter().map(|sql| db.run(sql)).reduce(|_, last| last).unwrap();
    let rows = cells(&result);
    assert!(
        example.contains(name) && !rows.is_empty() && rows.iter().all(|row| row[0] != "NULL"),
        "{name}"
    );

    let mut text = format!("\n### {name}\n\n```text\n{}\n", doc.syntax_example);
    result_type(db, name, statements[statements.len() - 1])
        .iter()
        .for_each(|kind| writeln!(text, "  -> {}", shape(kind)).unwrap());
    writeln!(text, "```\n\n{}\n", doc.description).unwrap();
    if let Some(arguments) = doc.arguments.as_ref().filter(|arguments| !arguments.is_empty()) {
        arguments.iter().for_each(|(name, about)| writeln!(text, "- `{name}`: {about}").unwrap());
        text.push('\n');
    }
    let names: Vec<_> = result.schema().fields().iter().map(|field| field.name().clone()).collect();
    writeln!(text, "{example}\n\n| {} |\n|{}", names.join(" | "), "---|".repeat(names.len()))
        .unwrap();
    rows.iter().for_each(|row| writeln!(text, "| {} |", row.join(" | ")).unwrap());
    text
}

#[test]
fn the_reference_is_current_and_its_examples_run() {
    let db = Db::with_loans(20_000);
    let functions = datafusion_credit::functions::documentation();
    let mut topics = Vec::new();
    functions
        .iter()
        .map(|(_, doc)| doc.doc_section.label)
        .for_each(|topic| topics.extend((!topics.contains(&topic)).then_some(topic)));
    let (mut index, mut body) =
        (String::from("\n| Topic | Functions |\n|---|---|\n"), String::new());
    for topic in topics {
        let members = || functions.iter().filter(|(_, doc)| doc.doc_section.label == topic);
        let title = topic.trim_start_matches("Credit: ");
        let title = title[..1].to_uppercase() + &title[1..];
        writeln!(
            index,
            "| {title} | {} |",
            members().map(|(name, _)| format!("[{name}](#{name})")).collect::<Vec<_>>().join(", ")
        )
        .unwrap();
        writeln!(body, "\n## {title}").unwrap();
        body.extend(members().map(|(name, doc)| entry(&db, name, doc)));
    }
    assert_current(Path::new(PATH), &format!("{INTRODUCTION}{index}{body}"));
}

/// Compares a generated file with what it should hold, or writes it under `UPDATE_DOCS`.
pub fn assert_current(path: &Path, text: &str) {
    if std::env::var_os("UPDATE_DOCS").is_some() {
        fs::write(path, text).unwrap();
    }
    assert!(
        fs::read_to_string(path).unwrap() == text,
        "{} is out of date: run UPDATE_DOCS=1 cargo test reference",
        path.display()
    );
}
