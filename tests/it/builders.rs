//! `python/datafusion_credit/functions.py` is made from the catalogue.
//! After a change, write it anew with `UPDATE_DOCS=1 cargo test reference`.

use std::path::Path;

use datafusion_credit::bindings::{Role, Signature, signatures};

use crate::reference::assert_current;

const INTRODUCTION: &str = r#"# Generated from src/catalog.rs by `UPDATE_DOCS=1 cargo test reference`.
# ruff: noqa: E501
"""Expression builders for the DataFrame API. They need no registration.

A string names a column, exactly as it is spelt; any other value that is not an expression is a
literal. Where a function takes text (a kind, a family, a model or options), a string is that text.
An aggregate also takes `weight` and `options`. Each docstring is the SQL function's documentation.

>>> from datafusion_credit import functions as credit
>>> by_amount = credit.gini("pd", "bad", weight="exposure", options="higher=riskier")
"""

from datafusion import Expr

from . import _arguments as _as
from ._arguments import Column, Curve, Factors, Features, Text

# fmt: off
"#;

/// The Python type of the argument at this position of the longest forms. Its converter has the
/// same name in lower case.
fn python_type(function: &Signature, position: usize) -> &'static str {
    let longest = function.forms.iter().map(|form| form.len()).max().unwrap();
    let forms = function.forms.iter().filter(|form| form.len() == longest);
    match forms.map(|form| form[position]).collect::<Vec<_>>()[..] {
        [Role::Fit, Role::Numbers] => "Curve",
        [Role::Numbers, ..] => "Features",
        [Role::Fields, ..] => "Factors",
        [Role::Fit | Role::Transform | Role::Text, ..] => "Text",
        _ => "Column",
    }
}

fn builder(function: &Signature) -> String {
    let listed = function.arguments.trim_matches(['(', ')', '[', ']']).split(',');
    let listed: Vec<String> =
        listed.map(|argument| argument.split_whitespace().collect()).collect();
    let (mut positional, mut keywords, mut passed) = (Vec::new(), Vec::new(), Vec::new());
    for (position, argument) in listed.iter().enumerate() {
        let (name, kind) = (argument.trim_matches(['*', '?']), python_type(function, position));
        let convert = format!("_as.{}", kind.to_lowercase());
        if argument.starts_with('*') {
            positional.push(format!("*{name}: {kind}"));
            passed.push(format!("*map({convert}, {name})"));
        } else if argument.ends_with('?') || (function.reads_states && position > 0) {
            let is_last = listed[position + 1..].iter().all(|later| later.ends_with('?'));
            let list = if is_last { &mut positional } else { &mut keywords };
            list.push(format!("{name}: {kind} | None = None"));
            passed.push(format!("*_as.optional({convert}, {name})"));
        } else {
            positional.push(format!("{name}: {kind}"));
            passed.push(format!("{convert}({name})"));
        }
    }
    if function.is_aggregate {
        keywords
            .extend(["weight: Column | None = None".into(), "options: str | None = None".into()]);
        passed.extend(["weight=weight".into(), "options=options".into()]);
    }
    positional.extend((!keywords.is_empty()).then(|| "*".to_owned()).into_iter().chain(keywords));
    let (name, call) = (function.name, if function.is_aggregate { "aggregate" } else { "scalar" });
    format!(
        "\n\n@_as.documented\ndef {name}({}) -> Expr:\n    return _as.{call}(\"{name}\", {})\n",
        positional.join(", "),
        passed.join(", ")
    )
}

#[test]
fn the_python_builders_follow_the_reference() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("python/datafusion_credit");
    let functions = signatures();
    let types = ["Column", "Curve", "Factors", "Features", "Text"];
    let names = types.into_iter().chain(functions.iter().map(|function| function.name));
    let names: String = names.map(|name| format!("    \"{name}\",\n")).collect();
    let builders: String = functions.iter().map(builder).collect();
    let listing = "def __dir__() -> list[str]:\n    return __all__\n";
    // The published crate has no Python folder.
    if folder.is_dir() {
        let text = format!("{INTRODUCTION}__all__ = [\n{names}]\n\n\n{listing}{builders}");
        assert_current(&folder.join("functions.py"), &text);
    }
}
